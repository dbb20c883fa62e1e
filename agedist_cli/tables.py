"""The tables that the commands print."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agedist_baselines.scoring.maps import DepartureCells, chances
from agedist_baselines.support import diagnosis_wording, wording
from agedist_baselines.support.files import json_text
from agedist_baselines.support.wording import Record
from agedist_env.support.arrays import Floats

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from agedist_agents import Results

_POLICIES_ACROSS = 3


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


def _replay_receiver_tables(rows: Sequence[Record], problem: Record) -> Iterator["Table"]:
    """The tail of the age and the losses, a few policies at a time."""
    label = "in %, exact or ± standard error"
    shares = diagnosis_wording.receiver_rows(rows, problem)
    for first in range(0, len(rows), _POLICIES_ACROSS):
        some = slice(first, first + _POLICIES_ACROSS)
        table = _table((label, *(row["policy"] for row in rows[some])), (label,))
        for name, cells in shares.items():
            table.add_row(name, *cells[some])
        yield table


def print_replays(record: Record) -> None:
    """Hindsight and the policies, cheapest first: their costs, and then what the receiver gets."""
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
    for each in (table, _replay_age_table(rows), *_replay_receiver_tables(rows, record["problem"])):
        print()
        _console().print(each)


def _print_map(title: str, cells: Floats, down: Sequence[int], across: Sequence[int]) -> None:
    """A character for each cell: its share in tenths, or a blank for NaN."""
    marks = np.array([*"0123456789", "#", " "])
    tenths = np.nan_to_num((10 * cells).round(), nan=len(marks) - 1).astype(int)
    ruler = "".join(f"{age:<8}" for age in across[::8])
    print(f"\n{title}\n{'':7}{ruler}".rstrip())
    for label, row in zip(down, map("".join, marks[tenths]), strict=True):
        if row.strip():
            print(f"{label:5}  {row}".rstrip())


def _print_departures(found: Record, best: str) -> None:
    cells = DepartureCells.of(found["departures"], found["score"]["optimal_cost"])
    if (top := cells.gaps.max()) > 0:
        title = (
            f"What departures cost, by the age sent (down) and the {best} policy's (across).\n"
            f"Estimates, in tenths of the dearest cell (#), which is {100 * top:.2g}% of J*."
        )
        ages = np.ceil(cells.edges[:-1]).astype(int).tolist()
        _print_map(title, np.where(cells.gaps > 0, cells.gaps / top, np.nan), ages, ages)


def print_explanation(found: Record) -> None:
    """Where the policy loses, what the receiver gets, and where it and the optimal one send."""
    best = "optimal" if found["score"]["optimal_exact"] else "best known"
    policies = [(found["policy"], "", found)]
    if any(found[key] != found[f"optimal_{key}"] for key in ("met", "sent")) or any(
        found["mistake_rates"].values()
    ):
        policies.append((best, "optimal_", found["optimal"]))
    _print_departures(found, best)

    label = "estimates in %, ± standard error"
    table = _table((label, *(name for name, _, _ in policies)), (label,))
    receivers = [figures for _, _, figures in policies]
    for row, cells in diagnosis_wording.receiver_rows(receivers, found["problem"]).items():
        table.add_row(row, *cells)
    print()
    _console().print(table)

    if found["boundary"]:
        subject = f"a packet of value {found['value']:g}, if no older one is sent"
        axes = "newer ones at least as important (down) and its age (across)"
    else:
        subject = "after keeping some bits"
        axes = "the bits in the buffer (down) and those kept"
    print(f"\nThe chance of sending {subject},\nby {axes}.")
    print(f"Estimates from {found['steps']:,} speaking times, in tenths (# for 10).")
    for name, prefix, _ in policies:
        shares = chances(found[f"{prefix}sent"], found[f"{prefix}met"])
        _print_map(name, shares, found["counts"], found["ages"])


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
        if any(row.is_unseen for row in summary.rows):
            terminal.print_gaps(console, summary)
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
