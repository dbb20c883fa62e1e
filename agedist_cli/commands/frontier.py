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
from agedist_env import InputError
from agedist_env.problem import require_same_problem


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
    tolerance: Annotated[
        float | None,
        typer.Option(
            help="Work until the bounds are this close, as a share of the distortion: 0.001 is "
            "0.1%. 0 asks for every corner.",
            show_default="0 if the problem is quick to solve exactly, or else 0.001",
        ),
    ] = None,
    load: Annotated[
        Path | None, typer.Option(help="Read a saved frontier, in place of tracing one.")
    ] = None,
    max_solves: Annotated[int, typer.Option(help="The most prices of age to solve at.")] = 400,
    time_budget: TimeBudget = 20.0,
    memory_budget: MemoryBudget = 2.0,
    seed: Annotated[int, typer.Option(help="For the sampling in bounds.")] = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Trace the least distortion at each excess age, down to the problem's eta."""
    from agedist_baselines.plots import frontier_plots  # loads matplotlib

    saved = baselines.Frontier.load(load) if load else None
    problem, notes = problem_from(fields, saved.problem if saved else None)
    if saved:
        require_same_problem(f"the frontier {load}", saved.problem, problem)
        if tolerance is not None:
            raise InputError("--tolerance cannot change a saved frontier; leave out it or --load")
    require_new_files(out, frontier_plots.FRONTIER_FILES, overwrite)
    with printing.working():
        found = saved or baselines.frontier(
            problem,
            tolerance=tolerance,
            max_solves=max_solves,
            time_budget=time_budget,
            memory_budget=memory_budget,
            seed=seed,
        )
        if out:  # first, so that a mistaken age budget loses no work
            frontier_plots.save_frontier(found, out, overwrite=overwrite)
        mix = None if age_budget is None else found.within(age_budget).to_dict()
    lines = wording.frontier_lines(found.to_dict())
    if mix:
        lines |= wording.mix_lines(mix)
    lines |= printing.files_line(frontier_plots.FRONTIER_FILES, out, "the points and a plot")
    printing.emit(found.to_dict() | {"mix": mix}, lines, as_json, notes)
