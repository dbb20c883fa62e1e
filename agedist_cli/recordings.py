"""The flags that name a recording, and the problem that goes with it."""

from typing import Annotated

import typer

from agedist_cli.flags import Fields
from agedist_env import InputError, Trace
from agedist_env.measured import FIT_KEYS, SOURCE_FIELDS
from agedist_env.trace import law_of, part_of

TRACE_FORMS = "times:PATH[#COLUMN][@SLOT], received:PATH[#COLUMN], lost:PATH[#COLUMN] or file:PATH"
Part = Annotated[
    str | None,
    typer.Option(
        help="Shares of the recording's speaking times, as in 0:0.5 or 0.5:1.", show_default="all"
    ),
]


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
    """`fields`, with the laws that neither they nor a stored problem give taken from `trace`."""
    fitted = dict(fields)
    if trace.values is not None:
        fitted["importance"] = trace.values
        has_source = has_problem or fields.keys() & SOURCE_FIELDS
        if has_source and fields.keys() & FIT_KEYS == {"importance"}:
            del fitted["importance"]
    if not has_problem:
        fitted.setdefault("gaps", law_of(trace))
    return fitted
