"""`agedist explain`: why a policy is not optimal."""

from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.scoring.evaluate import DEFAULT_STEPS
from agedist_baselines.support import diagnosis_wording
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
    """Show where a policy loses to the optimal one, what it sends, and what the receiver gets."""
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
    record = found | {"policy": name, "problem": best.problem.to_dict()}
    if out:
        plots.save_explanation(notes.added_to(record), out, overwrite=overwrite)
    lines = printing.score_lines(name, found["score"], best.to_dict())
    lines |= diagnosis_wording.explanation_lines(found)
    lines |= printing.files_line(plots.EXPLANATION_FILES, out, "the figures and three plots")
    printing.emit(record, lines, as_json, notes)
    if not as_json:
        tables.print_explanation(record)
