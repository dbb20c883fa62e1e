"""`agedist compare`: several experiments in one report."""

import re
from pathlib import Path
from typing import Annotated

import typer

from agedist_cli import printing, tables
from agedist_cli.flags import Json, Overwrite


def _names(given: list[str] | None) -> list[str] | None:
    """A comma parts two names, unless a space follows it, as in the name "K=8, eta=0.5"."""
    return [name for text in given for name in re.split(",(?! )", text)] if given else None


def compare(
    experiments: Annotated[
        list[str],
        typer.Argument(help="Folders of finished experiments. A suite's name is our results."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the report.", show_default="none; print only"),
    ] = None,
    problems: Annotated[
        list[str] | None,
        typer.Option(help="Rank on these, as in alarm,lossy. May be repeated.", show_default="all"),
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(help="Show these, as in mine,td,s3. May be repeated.", show_default="all"),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Merge finished experiments on the same suite into one report."""
    import agedist_agents

    with printing.working():
        results = agedist_agents.compare(
            experiments,
            out,
            problems=_names(problems),
            methods=_names(methods),
            overwrite=overwrite,
        )
    tables.print_summary(results, out, as_json)
