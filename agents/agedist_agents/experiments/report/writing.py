"""The files that people read: the tables in several formats, two pictures, and the HTML page."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.page import page
from agedist_agents.experiments.report.pictures import Attempts
from agedist_agents.experiments.report.tables.contents import main_table
from agedist_agents.experiments.report.tables.latex import latex
from agedist_agents.experiments.report.tables.markdown import markdown
from agedist_agents.experiments.storage.folder import REPORT_FILES, SUMMARY_FILE
from agedist_agents.experiments.storage.summary import csv_files, read_digests, summary_text
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_baselines.support.file_sets import current_path, write_together
from agedist_baselines.support.records import digest
from agedist_env.support.errors import warn


def _is_replaceable(path: Path, content: bytes, last_digest: str | None) -> bool:
    """Whether writing `content` loses nothing: the name is free, or has what a report put there."""
    try:
        there = path.read_bytes()
    except OSError:
        return not os.path.lexists(path)
    return there == content or digest(there) == last_digest


def _without_users_files(folder: Path, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """Those that can be written. A user may have a file of the same name, or have edited ours."""
    last = read_digests(current_path(folder, SUMMARY_FILE))
    free = {
        name: content
        for name, content in contents.items()
        if _is_replaceable(current_path(folder, name), content, last.get(name))
    }
    for name in sorted(contents.keys() - free.keys()):
        warn(
            f"{folder / name} is yours or was edited, so it is kept and is no part of this report; "
            "move it and run again to get the report's"
        )
    return free


def write_report(summary: Summary, folder: Path) -> None:
    """Write `REPORT_FILES`, which replace any old ones, and the ranking's files."""
    table = main_table(summary)
    texts = csv_files(summary) | {
        "ranking.md": markdown(table),
        "ranking.tex": latex(table, f"Ranking of {summary.experiment.name}"),
    }
    attempts = Attempts()
    draw = attempts.draw
    with our_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        drawn = {
            "ranking.png": draw("ranking.png", lambda: image_bytes(charts.ranking(summary), "png")),
            "gaps.png": draw("gaps.png", lambda: image_bytes(charts.gaps(summary), "png")),
            "report.html": draw(
                "report.html", lambda: page(summary, attempts).encode(errors="replace")
            ),
        }
    contents = {name: text.encode(errors="replace") for name, text in texts.items()} | drawn
    fixed = {name: content for name, content in contents.items() if name in REPORT_FILES}
    others = {name: data for name, data in contents.items() if name not in fixed and data}
    others = _without_users_files(folder, others)
    digests = {name: digest(content) for name, content in others.items()}
    write_together(
        folder, {SUMMARY_FILE: summary_text(summary, digests), **fixed, **others}, overwrite=True
    )
    for failure in attempts.failures:  # only now, since a warning may be set to raise
        warn(failure)
