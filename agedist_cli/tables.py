"""The tables that the commands print."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agedist_baselines.scoring.explanation import chances
from agedist_baselines.support import wording
from agedist_baselines.support.files import json_text
from agedist_baselines.support.wording import Record

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from agedist_agents import Results


def _console() -> "Console":
    """A console that prints users' names as they are written."""
    from rich.console import Console  # slow to import

    return Console(markup=False, highlight=False, emoji=False)


def _table(columns: Sequence[str], text_columns: Sequence[str]) -> "Table":
    """An empty table. Its `text_columns` are aligned left, and the others right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in columns:
        table.add_column(name, justify="left" if name in text_columns else "right", overflow="fold")
    return table


def _replay_age_table(rows: Sequence[Record]) -> "Table":
    """The receiver's ages under each policy."""
    table = _table(("policy", "average age", "peak age", "figures"), ("policy", "figures"))
    for row in rows:
        errors = f"{row['average_age_stderr']:.2g} and {row['peak_age_stderr']:.2g}"
        quality = "exact" if row["exact"] else f"estimates; standard errors {errors}"
        table.add_row(
            row["policy"], f"{row['average_age']:#.6g}", f"{row['peak_age']:#.6g}", quality
        )
    return table


def print_replays(record: Record) -> None:
    """Hindsight and the policies, cheapest first: their costs, and then the receiver's ages."""
    columns = ("policy", "cost", "distortion", "excess age", "above", "figures")
    table = _table(columns, ("policy", "figures"))
    rows = sorted(record["policies"], key=lambda row: row["cost"])
    rows.insert(0, {"policy": "hindsight"} | record["hindsight"])
    for row in rows:
        figures = (f"{row[name]:#.6g}" for name in ("cost", "distortion", "excess_age"))
        quality = (
            "exact" if row["exact"] else f"estimates; cost's standard error {row['stderr']:.2g}"
        )
        table.add_row(row["policy"], *figures, wording.percent(row["hindsight_gap"]), quality)
    for each in (table, _replay_age_table(rows)):
        print()
        _console().print(each)


def _chance_rows(found: Record, prefix: str) -> list[str]:
    """A character for each cell: its chance in tenths, or a blank if it was never met."""
    cells = chances(found[f"{prefix}sent"], found[f"{prefix}met"])
    marks = np.array([*"0123456789", "#", " "])
    tenths = np.nan_to_num((10 * cells).round(), nan=len(marks) - 1).astype(int)
    return ["".join(row) for row in marks[tenths]]


def print_explanation(found: Record) -> None:
    """Where the policy sends, and where the optimal one does, with a character for each cell."""
    if found["boundary"]:
        subject = f"a packet of value {found['value']:g}, if no older one is sent"
        axes = "newer ones at least as important (down) and its age (across)"
    else:
        subject = "after keeping some bits"
        axes = "the bits in the buffer (down) and those kept"
    print(f"\nThe chance of sending {subject},\nby {axes}.")
    print(f"Estimates from {found['steps']:,} speaking times, in tenths (# for 10).")
    best = "optimal" if found["score"]["optimal_exact"] else "best known"
    ruler = "".join(f"{age:<8}" for age in found["ages"][::8])
    for prefix, title in (("", found["policy"]), ("optimal_", best)):
        print(f"\n{title}\n{'':7}{ruler}".rstrip())
        for count, row in zip(found["counts"], _chance_rows(found, prefix), strict=True):
            if row.strip():
                print(f"{count:5}  {row}".rstrip())


def print_summary(results: "Results", folder: Path | None, as_json: bool) -> None:
    """An experiment's rows by problem, its ranking, and then its warnings and failed jobs."""
    from agedist_agents.experiments.report.tables import contents, terminal
    from agedist_agents.experiments.results import summary_of

    summary = summary_of(results)
    if as_json:
        print(json_text(results.to_dict()))
    else:
        console = _console()
        terminal.print_problems(console, summary)
        console.print()
        terminal.print_ranking(console, summary)
        if folder:
            places = {"Plot:": "gaps.png", "Figures:": "figures", "Report:": "report.html"}
            print()
            for label, name in places.items():
                if (folder / name).exists():
                    print(f"{label:8} {folder / name}")
    for note in results.warnings:
        print(f"warning: {note}", file=sys.stderr)
    for missing in summary.findings.missing:
        print(contents.failure(missing), file=sys.stderr)
