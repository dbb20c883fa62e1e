"""The files that people read: the tables in several formats, two pictures, and the HTML page."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from agedist_agents.experiments.display.contents import main_table
from agedist_agents.experiments.display.latex import latex
from agedist_agents.experiments.display.markdown import markdown
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.page import page
from agedist_agents.experiments.report.pictures import Attempts
from agedist_agents.experiments.results import SUMMARY_VERSION, Results
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_baselines.support import files
from agedist_baselines.support.file_sets import current_path, write_together
from agedist_env.support.errors import warn

_SUMMARY_FILE = "results.json"
REPORT_FILES = (_SUMMARY_FILE, "results.csv", "differences.csv", "gaps.png", "report.html")
"""The names that are always the report's. A new folder is refused if it has one of them."""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_replaceable(folder: Path, name: str, content: bytes) -> bool:
    """Whether writing `content` loses nothing: the name is free, or has what a report put there."""
    path = current_path(folder, name)
    if not os.path.lexists(path):
        return True
    try:
        there = path.read_bytes()
        if there == content:
            return True
        last_summary = json.loads(current_path(folder, _SUMMARY_FILE).read_bytes())
        return bool(last_summary["files"][name] == _digest(there))
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _without_users_files(folder: Path, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """Those that can be written. A user may have a file of the same name, or have edited ours."""
    free = {name: data for name, data in contents.items() if _is_replaceable(folder, name, data)}
    for name in sorted(contents.keys() - free.keys()):
        warn(
            f"{folder / name} is yours or was edited, so it is kept and is no part of this report; "
            "move it and run again to get the report's"
        )
    return free


def _csv(rows: list[Record]) -> str:
    return files.csv_text([row | {"version": SUMMARY_VERSION} for row in rows])


def write_report(results: Results, folder: Path) -> None:
    """Write `REPORT_FILES`, which replace any old ones, and the ranking's files."""
    summary = results.to_dict()
    table = main_table(summary)
    attempts = Attempts()
    draw = attempts.draw
    with our_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        ranking_picture = draw("ranking.png", lambda: image_bytes(charts.ranking(results), "png"))
        gaps_picture = draw("gaps.png", lambda: image_bytes(charts.gaps(results), "png"))
        html = draw("report.html", lambda: page(results, attempts))
    ranking_files = _without_users_files(
        folder,
        {
            "ranking.csv": _csv(results.ranking).encode(errors="replace"),
            "ranking.md": markdown(table).encode(),
            "ranking.tex": latex(table, f"Ranking of {results.experiment['name']}").encode(),
        }
        | ({"ranking.png": ranking_picture} if ranking_picture else {}),
    )
    digests = {name: _digest(content) for name, content in ranking_files.items()}
    contents: dict[str, bytes | str | None] = {
        _SUMMARY_FILE: files.json_text(summary | {"files": digests}),
        "results.csv": _csv(results.rows),
        "differences.csv": _csv(results.differences),
        "gaps.png": gaps_picture,
        "report.html": html,
    }
    write_together(folder, contents | ranking_files, overwrite=True)
    for failure in attempts.failures:  # only now, since a warning may be set to raise
        warn(failure)
