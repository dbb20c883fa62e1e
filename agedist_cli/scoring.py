"""What `evaluate` and `explain` share: a policy by name, with its problem and reference."""

from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from agedist_baselines import Solution
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.transfer import USE_TRANSFER
from agedist_baselines.solving.reference import find_reference
from agedist_cli.flags import Fields, problem_from, stored_policy
from agedist_cli.printing import ProblemNotes
from agedist_env.observations import Policy
from agedist_env.problem import require_same_problem

PolicyName = Annotated[
    str,
    typer.Option(
        help="optimal, freshest, s1:WINDOW or s1:WINDOW,IMPORTANT_FROM (s2 and s3 likewise), "
        "line:TAU,BETA, threshold:T (without numbers, the best), count-age, fitted, network, "
        "a run's folder, a saved solution, or module:callable."
    ),
]
SavedSolution = Annotated[Path | None, typer.Option(help="A saved solution to measure against.")]


class PolicyToScore(NamedTuple):
    """A policy, its name with all its parameters, and the solution to measure it against."""

    policy: Policy
    name: str
    solution: Solution
    notes: ProblemNotes


def policy_to_score(
    fields: Fields,
    policy: str,
    solution: Path | None,
    time_budget: float | None,
    memory_budget: float | None,
    transfer: bool,
) -> PolicyToScore:
    """Find what `--policy` and `--solution` name, and without a solution the problem's reference.

    A run or a saved solution brings its own problem, which the flags must not contradict. With
    `transfer` they may change the policy's, and so they may for a run on a list of problems.
    """
    saved = Solution.load(solution) if solution else None
    run = stored_policy(policy)
    stored = (saved or run) if transfer else (run or saved)
    problem, notes = problem_from(fields, stored.problem if stored else None)
    if run and not (transfer or getattr(run, "problems", None)):
        kind = "solution" if isinstance(run, Solution) else "run"
        require_same_problem(f"the {kind} {policy}", run.problem, problem, USE_TRANSFER)
    if saved:
        require_same_problem(f"the solution {solution}", saved.problem, problem)
    best = saved or find_reference(problem, time_budget, memory_budget)
    chosen = run.policy if run else policy_names.policy_named(policy, best)
    return PolicyToScore(chosen, policy_names.full_name(policy, chosen), best, notes)
