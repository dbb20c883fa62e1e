"""`agedist explain`: what a policy does."""

from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.scoring.explanation import DEFAULT_STEPS
from agedist_baselines.support import wording
from agedist_cli import printing, tables
from agedist_cli.flags import (
    Fields,
    Json,
    Overwrite,
    PlotFolder,
    ReferenceMemory,
    ReferenceTime,
    Transfer,
    require_new_files,
    with_problem_flags,
)
from agedist_cli.scoring import PolicyName, SavedSolution, policy_to_score


@with_problem_flags
def explain(
    fields: Fields,
    policy: PolicyName,
    level: Annotated[
        int | None,
        typer.Option(help="Show packets with this observation entry.", show_default="the highest"),
    ] = None,
    steps: Annotated[int, typer.Option(help="Speaking times to watch.")] = DEFAULT_STEPS,
    seed: Annotated[int, typer.Option(help="For the sampling.")] = 0,
    solution: SavedSolution = None,
    transfer: Transfer = False,
    out: PlotFolder = None,
    time_budget: ReferenceTime = None,
    memory_budget: ReferenceMemory = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Show which packets a policy sends, beside the optimal policy and the nearest line rule."""
    from agedist_baselines.plots import explanation_plots as plots  # loads matplotlib

    require_new_files(out, plots.EXPLANATION_FILES, overwrite)
    with printing.working():
        chosen, name, best, notes = policy_to_score(
            fields, policy, solution, time_budget, memory_budget, transfer
        )
        found = baselines.explain(
            chosen,
            best.problem,
            solution=best,
            level=level,
            steps=steps,
            seed=seed,
            transfer=transfer,
        ).to_dict()
        score = baselines.evaluate(
            chosen, best.problem, solution=best, seed=seed, transfer=transfer
        ).to_dict()
    record = found | {"policy": name, "score": score, "problem": best.problem.to_dict()}
    if out:
        plots.save_explanation(notes.added_to(record), out, overwrite=overwrite)
    lines = printing.score_lines(name, score, best.to_dict())
    lines["nearest rule"] = wording.nearest_rule(found)
    lines |= printing.files_line(plots.EXPLANATION_FILES, out, "the figures and a plot")
    printing.emit(record, lines, as_json, notes)
    if not as_json:
        tables.print_explanation(record)
