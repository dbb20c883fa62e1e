"""`agedist figures`: the paper's figures."""

from pathlib import Path
from typing import Annotated

import typer

from agedist_cli import printing
from agedist_cli.flags import Json, Overwrite, require_new_files

_FOLDER = Path("results/figures")


def figures(
    out: Annotated[Path, typer.Option(help="The folder for the PNG and PDF files.")] = _FOLDER,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's three figures, with the optimum carried from K = 17 to 1,000."""
    from agedist_baselines.plots import paper_figures  # loads matplotlib

    names = paper_figures.FIGURE_FILES
    require_new_files(out, names, overwrite)
    with printing.working():
        paper_figures.save_paper_figures(out, overwrite=overwrite)
    record = {"files": [str(out / name) for name in names]}
    printing.emit(record, printing.files_line(names, out, "the figures"), as_json)
