"""`agedist figures`: the paper's figures."""

from pathlib import Path
from typing import Annotated

import typer

from agedist_baselines.support import files
from agedist_cli import printing
from agedist_cli.flags import (
    Json,
    Overwrite,
)


def figures(
    out: Annotated[Path, typer.Option(help="The folder for the PNG and PDF files.")] = Path(
        "results/figures"
    ),
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's three figures, with the optimum far past K = 17."""
    from agedist_baselines.plots import paper_figures  # loads matplotlib

    paths = [out / name for name in paper_figures.FIGURE_FILES]
    files.require_new(paths, overwrite)
    with printing.working():
        paper_figures.save_paper_figures(out, overwrite=overwrite)
    lines = {"files": f"{', '.join(paper_figures.FIGURE_FILES)} in {out}"}
    printing.emit({"files": list(map(str, paths))}, lines, as_json)
