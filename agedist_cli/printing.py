"""The lines that the commands print."""

import contextlib
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from agedist_baselines import show_progress
from agedist_baselines.scoring.score import summary_lines
from agedist_baselines.support import wording
from agedist_baselines.support.files import json_text
from agedist_baselines.support.wording import Record
from agedist_env.laws.fitting import FittedSource

Lines = dict[str, str]


@dataclass(frozen=True)
class Notes:
    """What is printed beside a problem's fields."""

    mean_gap: float
    source: FittedSource | None

    def added_to(self, record: Record) -> Record:
        fit = {"source_fit": asdict(self.source)} if self.source else {}
        return {**record, "mean_gap": self.mean_gap, **fit}


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show progress, and keep whatever users' code prints off standard output."""
    with contextlib.redirect_stdout(sys.stderr), show_progress():
        yield


def emit(record: Any, lines: Lines, as_json: bool, notes: Notes | None = None) -> None:
    if notes and notes.source:
        lines = {"problem": lines["problem"], "importance": str(notes.source)} | lines
    width = max(map(len, lines))
    text = "\n".join(f"{name:{width}}  {value}" for name, value in lines.items())
    print(json_text(notes.added_to(record) if notes else record) if as_json else text)


def files_line(names: Sequence[str], folder: Path | None, contents: str) -> Lines:
    written = f"{', '.join(names)} in {folder}"
    return {"files": written if folder else f"none; --out DIR writes {contents}"}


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
    outcome = {
        None: "",
        True: ", as narrow as asked",
        False: "; the budget ended before it was as narrow as asked",
    }
    return lines | {
        "width": wording.percent(solution["width"], math.ceil) + outcome[solution["width_reached"]],
        "lower bound": solution["lower_method"],
        "upper bound": solution["upper_method"],
        "not exact": solution["reason"],
    }


def score_lines(policy: str, score: Record, solution: Record) -> Lines:
    figures = summary_lines(score, solution["problem"]["eta"])
    return _heading(solution) | {"policy": policy} | figures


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


def replay_lines(record: Record) -> Lines:
    lines = {
        "problem": wording.problem(record["problem"]),
        "recording": wording.recording(record["trace"], record["seed"]),
    }
    if record["fitted"]:
        lines["model"] = f"{wording.optimum(record['fitted'])}, for independent gaps"
    return lines


def training_replay_lines(trace: Record, found: Record) -> Lines:
    cost = wording.measured(found["cost"], found["stderr"], found["exact"])
    return {
        "trained on": wording.recording(trace, 0),
        "cost there": f"{cost}, and {found['hindsight_cost']:.10g} (exact) with hindsight; "
        "the lines above are for the model",
    }
