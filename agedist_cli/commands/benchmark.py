"""`agedist benchmark`: an experiment."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agedist_cli import printing, tables
from agedist_cli.flags import Json


def benchmark(
    experiment: Annotated[
        str, typer.Argument(help="A TOML file, or a suite: demo, standard, hard, transfer.")
    ] = "demo",
    out: Annotated[
        Path | None, typer.Option(help="The folder for results.", show_default="results/NAME")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the dask scheduler at this address.")
    ] = None,
    rerun_changed: Annotated[
        bool,
        typer.Option(
            "--rerun-changed", help="Run your changed methods again, and keep their old results."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Run problems x agents x seeds and write a report. The same command resumes."""
    import agedist_agents  # loads torch

    sys.path.append(str(Path(experiment).absolute().parent))  # for module:callable beside the file
    folder = out or Path("results", Path(experiment).stem)
    with printing.working():
        results = agedist_agents.benchmark(
            experiment, folder, workers=workers, scheduler=scheduler, rerun_changed=rerun_changed
        )
    tables.print_summary(results, folder, as_json)
    if results.missing:
        raise typer.Exit(1)
