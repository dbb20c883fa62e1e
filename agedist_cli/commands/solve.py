"""`agedist solve`: J*, or bounds on it."""

from pathlib import Path
from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.support import files, wording
from agedist_cli import printing
from agedist_cli.flags import (
    Fields,
    Json,
    MemoryBudget,
    Overwrite,
    TimeBudget,
    problem_from,
    with_problem_flags,
)


@with_problem_flags
def solve(
    fields: Fields,
    method: Annotated[
        str,
        typer.Option(
            help="auto; an exact method: trie, tree or policy-iteration; "
            "or one for bounds: count-age, network or pruned-trie."
        ),
    ] = "auto",
    time_budget: TimeBudget = 20.0,
    memory_budget: MemoryBudget = 2.0,
    width: Annotated[
        float | None,
        typer.Option(
            help="Work until the bounds are this close, as a share of J*: 0.0005 is 0.05%."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the sampling in bounds.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Save the solution to this file.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the optimal cost J*, or bounds on it."""
    problem, notes = problem_from(fields)
    files.require_new([out] if out else [], overwrite)
    with printing.working():
        solution = baselines.solve(
            problem,
            method=method,
            time_budget=time_budget,
            memory_budget=memory_budget,
            width=width,
            seed=seed,
        )
    if out:
        solution.save(out, overwrite=overwrite)
    printing.emit(solution.to_dict(), wording.solution_lines(solution.to_dict()), as_json, notes)
