"""`agedist frontier`: the tradeoff's boundary."""

from pathlib import Path
from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.support import wording
from agedist_cli import printing
from agedist_cli.flags import (
    Fields,
    Json,
    MemoryBudget,
    Overwrite,
    TimeBudget,
    problem_from,
    require_new_files,
    with_problem_flags,
)


@with_problem_flags
def frontier(
    fields: Fields,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the CSV, JSON and plot.", show_default="none; print only"
        ),
    ] = None,
    age_budget: Annotated[
        float | None, typer.Option(help="Find the least distortion at this excess age.")
    ] = None,
    max_solves: Annotated[int, typer.Option(help="Problems to solve in search of corners.")] = 400,
    time_budget: TimeBudget = 20.0,
    memory_budget: MemoryBudget = 2.0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Trace the least distortion at each excess age, down to the problem's eta."""
    from agedist_baselines.plots import frontier_plots  # loads matplotlib

    problem, notes = problem_from(fields)
    require_new_files(out, frontier_plots.FRONTIER_FILES, overwrite)
    with printing.working():
        found = baselines.frontier(
            problem, max_solves=max_solves, time_budget=time_budget, memory_budget=memory_budget
        )
        mix = None if age_budget is None else found.within(age_budget).to_dict()
    lines = wording.frontier_lines(found.to_dict())
    if mix:
        lines |= wording.mix_lines(mix)
    if out:
        frontier_plots.save_frontier(found, out, overwrite=overwrite)
    lines |= printing.files_line(frontier_plots.FRONTIER_FILES, out, "the corners and a plot")
    printing.emit(found.to_dict() | {"mix": mix}, lines, as_json, notes)
