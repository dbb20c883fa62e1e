"""`agedist compare`: several experiments in one report."""

from pathlib import Path
from typing import Annotated

import typer

from agedist_cli import printing, tables
from agedist_cli.flags import Json, Overwrite


def compare(
    experiments: Annotated[
        list[str],
        typer.Argument(help="Folders of finished experiments. standard and hard are our results."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the report.", show_default="none; print only"),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Merge finished experiments on the same suite into one report."""
    import agedist_agents

    with printing.working():
        results = agedist_agents.compare(experiments, out, overwrite=overwrite)
    tables.print_summary(results, out, as_json)
