"""`agedist evaluate`: a policy's gap."""

from pathlib import Path
from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import DEFAULT_STEPS
from agedist_cli import printing
from agedist_cli.flags import (
    Fields,
    Json,
    MemoryBudget,
    TimeBudget,
    problem_from,
    run_named,
    with_problem_flags,
)
from agedist_env.problem import require_same_problem


@with_problem_flags
def evaluate(
    fields: Fields,
    policy: Annotated[
        str,
        typer.Option(
            help="optimal, freshest, s1:K, s2:K, s3:K, threshold:T (without a number, the best), "
            "count-age, fitted, a run's folder, or module:callable."
        ),
    ],
    method: Annotated[str, typer.Option(help="auto, exact or sampled.")] = "auto",
    steps: Annotated[int, typer.Option(help="Speaking times to sample.")] = DEFAULT_STEPS,
    warmup: Annotated[
        int | None,
        typer.Option(
            help="Steps to discard first.", show_default="200 + K, or less past K = 1,000"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the sampling.")] = 0,
    solution: Annotated[
        Path | None, typer.Option(help="A saved solution to measure against.")
    ] = None,
    time_budget: TimeBudget = 20.0,
    memory_budget: MemoryBudget = 2.0,
    as_json: Json = False,
) -> None:
    """Measure a policy's gap to J*."""
    with printing.working():
        best = baselines.Solution.load(solution) if solution else None
        run = run_named(policy)
        problem, notes = problem_from(
            fields, run.problem if run else best.problem if best else None
        )
        for owner, stored in ((f"the run {policy}", run), (f"the solution {solution}", best)):
            if stored:
                require_same_problem(owner, stored.problem, problem)
        best = best or baselines.solve(
            problem, time_budget=time_budget, memory_budget=memory_budget
        )
        chosen = run.policy if run else policy_names.policy_named(policy, best)
        score = baselines.evaluate(
            chosen, problem, solution=best, method=method, steps=steps, warmup=warmup, seed=seed
        ).to_dict()
    policy = policy_names.full_name(policy, chosen)
    record = score | {"policy": policy, "problem": problem.to_dict()}
    printing.emit(record, printing.score_lines(policy, score, best.to_dict()), as_json, notes)
