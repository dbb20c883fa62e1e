"""Recordings on the command line: their flags, their problem, and saying what was read."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

from agedist_cli.flags import Fields
from agedist_env import InputError, Trace
from agedist_env.measured import FIT_KEYS, SOURCE_FIELDS
from agedist_env.readers.reading import LOGGER
from agedist_env.trace import law_of, part_of

TRACE_FORMS = "times:PATH[#COLUMN][@SLOT], received:PATH[#COLUMN], lost:PATH[#COLUMN] or file:PATH"
Part = Annotated[
    str | None,
    typer.Option(
        help="Shares of the recording's speaking times, as in 0:0.5 or 0.5:1.", show_default="all"
    ),
]


class _ReadingPrinter(logging.Handler):
    """Prints each different reading once, on standard error so that `--json` stays clean."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._printed:
            self._printed.add(message)
            print("read:", message, file=sys.stderr)


@contextlib.contextmanager
def printing_readings() -> Iterator[None]:
    """Within this block, say what is read from every file of measurements."""
    printer = _ReadingPrinter()
    level = LOGGER.level
    LOGGER.setLevel(logging.INFO)
    LOGGER.addHandler(printer)
    try:
        yield
    finally:
        LOGGER.removeHandler(printer)
        LOGGER.setLevel(level)


def trace_from(recording: str, part: str | None, fields: Fields) -> Trace:
    """The part of the recording, with the importance that the flags name."""
    trace = Trace(recording, fields.get("importance"))
    if part is None:
        return trace
    try:
        start, stop = part.split(":")
        shares = float(start or 0), float(stop or 1)
    except ValueError:
        raise InputError(f"--part holds {part!r}; write FROM:TO, as in 0:0.5 or 0.5:1") from None
    return part_of(trace, *shares)


def fitted_to(trace: Trace, fields: Fields, has_problem: bool = False) -> Fields:
    """`fields`, completed with the source and the interspeaking times of `trace`.

    What the flags give is kept. So is what `--problem` gives, or a stored problem if the command
    `has_problem`.
    """
    has_problem = has_problem or "problem" in fields
    fitted = dict(fields)
    if trace.values is not None:
        fitted["importance"] = trace.values
        has_source = has_problem or fields.keys() & SOURCE_FIELDS
        asks_for_a_fit = fields.keys() & FIT_KEYS != {"importance"}  # by --levels or --markov
        if has_source and not asks_for_a_fit:
            del fitted["importance"]
    if not has_problem:
        fitted.setdefault("gaps", law_of(trace))
    return fitted
