"""The lines that the commands print."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from agedist_baselines import show_progress
from agedist_baselines.scoring.score import summary_lines
from agedist_baselines.support import wording
from agedist_baselines.support.files import json_text
from agedist_baselines.support.wording import Lines, Record
from agedist_env.laws.fitting import FittedSource


@dataclass(frozen=True)
class ProblemNotes:
    """What a command reports about its problem, beyond the problem's own fields.

    Attributes:
        mean_gap: The mean interspeaking time.
        source: The source that was fitted to `--importance`, if one was.
    """

    mean_gap: float
    source: FittedSource | None

    def added_to(self, record: Record) -> Record:
        """`record` with these notes, for JSON."""
        fit = {"source_fit": asdict(self.source)} if self.source else {}
        return {**record, "mean_gap": self.mean_gap, **fit}


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show progress, and keep whatever users' code prints off standard output."""
    with contextlib.redirect_stdout(sys.stderr), show_progress():
        yield


def emit(record: Any, lines: Lines, as_json: bool, notes: ProblemNotes | None = None) -> None:
    """Print a command's result: `record` as JSON, or else the summary `lines`."""
    if as_json:
        print(json_text(notes.added_to(record) if notes else record))
        return
    if notes and notes.source:  # it goes right after the problem
        lines = {"problem": lines["problem"], "importance": str(notes.source)} | lines
    print(wording.aligned(lines))


def files_line(names: Sequence[str], folder: Path | None, contents: str) -> Lines:
    """Which files were written, or without a folder how to get these `contents` written."""
    if folder is None:
        return {"files": f"none; --out DIR writes {contents}"}
    return {"files": f"{', '.join(names)} in {folder}"}


def score_lines(policy: str, score: Record, solution: Record) -> Lines:
    """The summary of a policy's score against this solution."""
    figures = summary_lines(score, solution["problem"]["eta"])
    return wording.heading(solution) | {"policy": policy} | figures


def replay_lines(record: Record) -> Lines:
    """What was replayed, which stands above the table of policies."""
    lines = {
        "problem": wording.problem(record["problem"]),
        "recording": wording.recording(record["trace"], record["seed"]),
    }
    if record["fitted"]:
        lines["model"] = f"{wording.optimum(record['fitted'])}, for independent gaps"
    return lines


def training_replay_lines(trace: Record, found: Record) -> Lines:
    """The recording that an agent was trained on, and the agent's replay on it."""
    cost = wording.measured(found["cost"], found["stderr"], found["exact"])
    return {
        "trained on": wording.recording(trace, 0),
        "cost there": f"{cost}, and {found['hindsight_cost']:.10g} (exact) with hindsight; "
        "the lines above are for the model",
    }
