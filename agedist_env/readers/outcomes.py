"""Reading a 0 or 1 for each slot: `received:PATH[#COLUMN]` and `lost:PATH[#COLUMN]`."""

import re

import numpy as np

from agedist_env.readers.cells import CellError, clean, is_comment, is_number
from agedist_env.readers.layouts import Content, Layout
from agedist_env.readers.lookalikes import LOST_WORDS, RECEIVED_WORDS
from agedist_env.readers.tables import Table, blocks, split_column
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import InputError, show, warn

_SPELLED = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_OUTCOMES = Content(
    "give a 0 or 1 for each slot",
    RECEIVED_WORDS | LOST_WORDS,
    lambda cell: is_number(cell) or cell.lower() in _SPELLED,
)
_NO_OUTCOME = "is neither 0 nor 1; give one of them for each slot"
_SEPARATORS = re.compile(r"[\s,;\[\]\"]")
_GROUPS = re.compile(r"[01]{4,}\s+[01]{2}[01\s]*")
_LONG_RUN = 1000  # characters, which no row of a table has


def _digits(cell: str) -> str | None:
    """The outcomes in one cell, or None if it holds something else."""
    text = clean(cell).lower()
    if re.fullmatch(r"[01]([.,]0+(e[-+]?0+)?)?", text):
        return text[0]
    return text if re.fullmatch(r"[01]+", text) else _SPELLED.get(text)


def _column(layout: Layout, name: str | None, success: str) -> int:
    if name is not None:
        return layout.chosen(name)
    binary = [i for i in layout.filled if all(map(_digits, layout.sample(i)))]
    named = [i for i in layout.filled if i in layout.named(_OUTCOMES.words)]
    candidates = [i for i in named if i in binary] or binary or named or layout.filled
    column = layout.only(candidates, "the 0 or 1 of each slot")
    if column in layout.named(LOST_WORDS if success == "1" else RECEIVED_WORDS):
        raise layout.fault(
            f"column {show(layout.name(column))} is named for the reverse; write "
            f"{'lost' if success == '1' else 'received'}:PATH, or put '#COLUMN' after the path"
        )
    return column


def _from_column(table: Table, name: str | None, success: str) -> str:
    layout = table.layout(_OUTCOMES, [name or ""])
    column = _column(layout, name, success)
    runs = [run for run in map(_digits, layout.sample(column)) if run]
    is_padded = any(len(run) > 1 and run[0] == "0" for run in runs)
    one_each = not is_padded and 2 * sum(len(run) == 1 for run in runs) > len(runs)
    if not (one_each or is_padded) and len(set(map(len, runs[:-1]))) > 1:
        warn(
            f"the runs in {table.path} differ in length and none starts with 0; if a spreadsheet "
            "dropped their leading zeros, slots are missing"
        )
    parts = []
    for block in blocks(table.rows(layout, [column], "0 or 1")):
        meanings = {}
        for cell in dict.fromkeys(block):
            digits = _digits(cell)
            if digits is None or (one_each and len(digits) > 1):
                raise CellError(cell, _NO_OUTCOME)
            meanings[cell] = digits
        parts.append("".join(map(meanings.__getitem__, block)))
    if one_each:
        table.warn_of_empty_rows(sum(map(len, parts)))
    return "".join(parts)


def _first_line_of_digits(head: list[str]) -> int | None:
    """Where the digits start in a file that is no table: one line, long lines, or groups."""
    lines = {i: text for i, text in enumerate(map(clean, head)) if text and not is_comment(text)}
    body = [i for i, text in lines.items() if re.match(r'[\["]?\d', text)]
    if not body or not re.match(r"[01]{2}", _SEPARATORS.sub("", lines[body[0]])):
        return None
    first = lines[body[0]]
    is_alone = body == [max(lines)] and "." not in first
    return body[0] if is_alone or len(first) > _LONG_RUN or _GROUPS.fullmatch(first) else None


def _from_lines(table: Table, first: int) -> str:
    parts = []
    with table.open() as stream:
        for index, text in enumerate(map(clean, stream)):
            if index >= first and not is_comment(text):
                parts.append(_SEPARATORS.sub("", text))
                if fault := re.search(r"[^01]", parts[-1]):
                    raise InputError(f"line {index + 1}: {fault[0]!r} {_NO_OUTCOME}")
    return "".join(parts)


def read_outcomes(location: str, success: str) -> Ints:
    """The slots, from 1, whose digit is `success` in the file at `location`."""
    path, name = split_column(location)
    table = Table(path)
    with table.faults():
        first = _first_line_of_digits(table.head) if name is None else None
        digits = _from_column(table, name, success) if first is None else _from_lines(table, first)
        slots = np.flatnonzero(np.frombuffer(digits.encode(), np.uint8) == ord(success)) + 1
        if len(slots) < 2:
            raise InputError(
                f"{len(slots)} of its {len(digits):,} slots got through, which leaves no gap; give "
                "a longer recording. A success is 1 under received: and 0 under lost:"
            )
    return slots
