"""The files that people read: the tables in several formats, the pictures, and the HTML page."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report.page import page
from agedist_agents.experiments.report.pictures import FIGURES, Pictures
from agedist_agents.experiments.report.tables.contents import main_table
from agedist_agents.experiments.report.tables.latex import latex
from agedist_agents.experiments.report.tables.markdown import markdown
from agedist_agents.experiments.storage.folder import REPORT_FILES, SUMMARY_FILE
from agedist_agents.experiments.storage.summary import csv_files, read_digests, summary_text
from agedist_baselines.support.file_sets import current_path, write_together
from agedist_baselines.support.records import digest
from agedist_env import InputError
from agedist_env.support.errors import warn
from agedist_env.support.interrupts import deferred_interrupts

Contents = dict[str, bytes | None]
"""By a file's path in the report's folder. None removes the file."""


def _current(folder: Path, name: str) -> Path:
    return current_path((folder / name).parent, PurePosixPath(name).name)


def _digest_at(path: Path) -> str | None:
    try:
        return digest(path.read_bytes())
    except OSError:
        return None


def _sparing_users_files(folder: Path, new: Mapping[str, bytes], complaints: list[str]) -> Contents:
    """What to write so that nothing is lost. A user may have a file of our name, or edit ours.

    A file that is as the last report left it is replaced, or removed if this report has none such.
    """
    last = read_digests(current_path(folder, SUMMARY_FILE))
    pictures = {"ranking.png", *(f"{FIGURES}/{p.name}" for p in (folder / FIGURES).glob("*.pdf"))}
    contents: Contents = {
        name: None
        for name in pictures & last.keys()
        if _digest_at(_current(folder, name)) == last[name]
    }
    for name, content in new.items():
        path = _current(folder, name)
        if not os.path.lexists(path) or _digest_at(path) in (digest(content), last.get(name, "")):
            contents[name] = content
        else:
            complaints.append(
                f"{folder / name} is yours or was edited, so it is kept and is no part of this "
                "report; move it and run again to get the report's"
            )
    return contents


def write_report(summary: Summary, folder: Path) -> None:
    """Write `REPORT_FILES`, which replace any old ones, and all others that are not the user's."""
    table = main_table(summary)
    texts = csv_files(summary) | {
        "ranking.md": markdown(table),
        "ranking.tex": latex(table, f"Ranking of {summary.experiment.name}"),
    }
    pictures = Pictures.of(summary)
    if html := pictures.attempt("report.html", lambda: page(summary, pictures)):
        texts["report.html"] = html
    new = {name: text.encode(errors="replace") for name, text in texts.items()} | pictures.files

    complaints = list(pictures.failures)
    fixed: Contents = {name: new.pop(name, None) for name in REPORT_FILES}
    others = _sparing_users_files(folder, new, complaints)
    digests = {name: digest(content) for name, content in others.items() if content}
    fixed[SUMMARY_FILE] = summary_text(summary, digests).encode(errors="replace")
    figures = {PurePosixPath(n).name: others.pop(n) for n in list(others) if "/" in n}
    with deferred_interrupts():  # the summary has the figures' digests, so the two go together
        write_together(folder, fixed | others, overwrite=True)
        try:
            if figures:
                write_together(folder / FIGURES, figures, overwrite=True)
        except InputError as error:
            complaints.append(f"the figures were not written, but the tables are whole: {error}")
    for complaint in complaints:  # only now, since a warning may be set to raise
        warn(complaint)
