"""What the commands print."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from agedist_baselines import show_progress
from agedist_baselines.support import wording
from agedist_baselines.support.files import json_text
from agedist_baselines.support.wording import Record

Lines = dict[str, str]


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show progress, and keep whatever users' code prints off standard output."""
    with contextlib.redirect_stdout(sys.stderr), show_progress():
        yield


def emit(record: Any, lines: Lines, as_json: bool) -> None:
    width = max(map(len, lines))
    text = "\n".join(f"{name:{width}}  {value}" for name, value in lines.items())
    print(json_text(record) if as_json else text)


def _averages(record: Record, exact: bool, eta: float) -> Lines:
    age_error = record["age_stderr"]
    return {
        "cost": wording.measured(record["cost"], record["stderr"], exact),
        "distortion": wording.measured(
            record["distortion"], record["stderr"] + eta * age_error, exact
        ),
        "excess age": wording.measured(record["excess_age"], age_error, exact),
    }


def _heading(solution: Record) -> Lines:
    return {"problem": wording.problem(solution["problem"]), "optimum": wording.optimum(solution)}


def solution_lines(solution: Record) -> Lines:
    lines = _heading(solution) | {"policy": solution["method"]}
    lines |= _averages(
        solution, solution["upper_method"] != "simulated policy", solution["problem"]["eta"]
    )
    if solution["exact"]:
        return lines
    return lines | {
        "lower bound": solution["lower_method"],
        "upper bound": solution["upper_method"],
        "not exact": solution["reason"],
    }


def score_lines(policy: str, score: Record, solution: Record) -> Lines:
    exact = score["method"] == "exact"
    quality = wording.gap_quality(score, exact and score["optimal_exact"])
    return (
        _heading(solution)
        | {"policy": policy}
        | _averages(score, exact, solution["problem"]["eta"])
        | {"gap": f"{wording.percent(score['gap'])} ({quality})"}
    )


def frontier_lines(found: Record, mix: Record | None) -> Lines:
    last = found["points"][-1]
    quality = "exact" if found["exact"] else f"at most {found['error']:.2g} above the boundary"
    if not last["exact"]:
        quality = f"the oldest are estimates; about {found['error']:.2g} above the boundary at most"
    lines = {
        "problem": wording.problem(found["problem"]),
        "corners": f"{len(found['points'])}, to excess age {last['excess_age']:.6g} ({quality})",
        "beyond": f"distortion >= {last['lower']:.7g} - {last['eta']:.6g} * age, "
        f"and >= {found['min_distortion']:.7g} (bounds)",
    }
    if mix:
        quality = (
            "exact"
            if mix["exact"]
            else f"reached; the least is bounded below by {mix['lower']:.7g}"
        )
        if not all(solution["exact"] for solution in mix["solutions"]):
            quality = f"estimate, {quality}"
        lines["within budget"] = f"distortion {mix['distortion']:.10g} ({quality})"
        for number, (weight, part) in enumerate(
            zip(mix["weights"], mix["solutions"], strict=True), 1
        ):
            lines[f"policy {number}"] = (
                f"{weight:.4%} of the time: solved at eta {part['problem']['eta']:.10g}, "
                f"excess age {part['excess_age']:.6g}"
            )
    return lines


def print_table(summary: Record) -> None:
    """An experiment's rows, a table for each problem."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    for entry in summary["experiment"]["problems"]:
        reference = summary["references"].get(entry["name"])
        console.print(
            f"\n{entry['name']}: {wording.optimum(reference) if reference else ''}", style="bold"
        )
        console.print(wording.problem(entry["problem"]))
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in ("method", "cost", "gap", "gap is", "seeds"):
            table.add_column(
                name, justify="left" if name in ("method", "gap is") else "right", overflow="fold"
            )
        rows = [row for row in summary["rows"] if row["problem"] == entry["name"]]
        for row in sorted(rows, key=lambda row: row["cost"]):
            figures = f"{row['cost']:#.7g}", wording.percent(row["gap"])
            quality = wording.gap_quality(row, row["gap_is"] == "exact")
            table.add_row(wording.method(row), *figures, quality, str(row["seeds"] or ""))
        console.print(table)
