"""`agedist evaluate`: a policy's optimality gap."""

from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.scoring.evaluate import DEFAULT_STEPS
from agedist_cli import printing
from agedist_cli.flags import (
    Fields,
    Json,
    ReferenceMemory,
    ReferenceTime,
    Transfer,
    with_problem_flags,
)
from agedist_cli.scoring import PolicyName, SavedSolution, policy_to_score


@with_problem_flags
def evaluate(
    fields: Fields,
    policy: PolicyName,
    method: Annotated[str, typer.Option(help="auto, exact or sampled.")] = "auto",
    steps: Annotated[int, typer.Option(help="Speaking times to sample.")] = DEFAULT_STEPS,
    warmup: Annotated[
        int | None,
        typer.Option(
            help="The least number of steps to discard first.",
            show_default="200 + K, at most 1,200",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the sampling.")] = 0,
    solution: SavedSolution = None,
    transfer: Transfer = False,
    time_budget: ReferenceTime = None,
    memory_budget: ReferenceMemory = None,
    as_json: Json = False,
) -> None:
    """Measure a policy's optimality gap: how far its cost is above J*."""
    with printing.working():
        chosen, name, best, notes = policy_to_score(
            fields, policy, solution, time_budget, memory_budget, transfer
        )
        score = baselines.evaluate(
            chosen,
            best.problem,
            solution=best,
            method=method,
            steps=steps,
            warmup=warmup,
            seed=seed,
            transfer=transfer,
        ).to_dict()
    record = score | {"policy": name, "problem": best.problem.to_dict()}
    printing.emit(record, printing.score_lines(name, score, best.to_dict()), as_json, notes)
