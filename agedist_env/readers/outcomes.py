"""Reading a 0 or 1 for each slot: `received:PATH[#COLUMN]` and `lost:PATH[#COLUMN]`."""

import re

import numpy as np

from agedist_env.readers.checks import other_columns
from agedist_env.readers.columns.column_names import LOST_WORDS, RECEIVED_WORDS
from agedist_env.readers.columns.layouts import ColumnKind, TableLayout
from agedist_env.readers.columns.tables import Table, first_lines, split_column
from agedist_env.readers.reading import LOGGER, NEWEST_FIRST, Reading, counted
from agedist_env.readers.text import cells
from agedist_env.readers.text.cells import CellError, binary_digits, clean, is_comment
from agedist_env.readers.text.files import DataFile
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import InputError, show, warn

_OUTCOMES = ColumnKind(
    noun="0 or 1",
    advice="give a 0 or 1 for each slot",
    words=RECEIVED_WORDS | LOST_WORDS,
    is_value=lambda cell: cells.is_number(cell) or cell.lower() in cells.TRUTH_WORDS,
)
_MEANING = "slots in which {} is a speaking time"
_NO_OUTCOME = "is neither 0 nor 1; give one of them for each slot"
_SEPARATORS = re.compile(r"[\s,;\[\]\"]")
_GROUPS = re.compile(r"[01]{4,}\s+[01]{2}[01\s]*")
_LONG_RUN = 1000  # characters, which no row of a table has
_SHOWN_DIGITS = 20


def read_outcomes(location: str, success: str) -> tuple[Ints, Reading]:
    """The slots, from 1, that have the digit `success` in a file; and what was read."""
    path, name = split_column(location)
    file = DataFile(path, has_columns=name is not None)
    first = _first_line_of_digits(first_lines(file)) if name is None and file.is_text else None
    if first is None:
        digits, reading = _from_column(Table(file, _OUTCOMES, [name or ""]), name, success)
    else:
        digits, reading = _from_lines(file, first, success)
    slots = np.flatnonzero(np.frombuffer(digits.encode(), np.uint8) == ord(success)) + 1
    if len(slots) < 2:
        raise InputError(
            f"{file.path}: {len(slots)} of its {len(digits):,} slots got through, which leaves no "
            "interspeaking time; give a longer recording. A success is 1 under received: and 0 "
            "under lost:"
        )
    return slots, reading


def _tally(digits: str, success: str) -> str:
    return f"{digits.count(success):,} of {counted(len(digits), 'slot')} got through"


def _column(layout: TableLayout, name: str | None, success: str) -> int:
    if name is not None:
        return layout.chosen(name)
    binary = [i for i in layout.value_columns if all(map(binary_digits, layout.sample(i)))]
    named = [i for i in layout.value_columns if i in layout.named(_OUTCOMES.words)]
    candidates = [i for i in named if i in binary] or binary or named or layout.value_columns
    column = layout.only(candidates, "the 0 or 1 of each slot")
    if column in layout.named(LOST_WORDS if success == "1" else RECEIVED_WORDS):
        raise layout.fault(
            f"column {layout.label(column)} is named for the reverse; write "
            f"{'lost' if success == '1' else 'received'}:PATH, or put '#COLUMN' after the path"
        )
    return column


def _has_one_digit_a_row(table: Table, column: int) -> bool:
    """Whether each row is one slot. If not, cells hold runs of digits such as 0110."""
    runs = [run for run in map(binary_digits, table.layout.sample(column)) if run]
    if any(len(run) > 1 and run[0] == "0" for run in runs):
        return False
    if 2 * sum(len(run) == 1 for run in runs) > len(runs):
        return True
    if len({len(run) for run in runs[:-1]}) > 1:
        warn(
            f"the runs in {table.path} differ in length and none starts with 0; if a spreadsheet "
            "dropped their leading zeros, slots are missing"
        )
    return False


def _from_column(table: Table, name: str | None, success: str) -> tuple[str, Reading]:
    """The digits in one column of a table."""
    with table.faults():
        column = _column(table.layout, name, success)
        rows_are_slots = _has_one_digit_a_row(table, column)
        parts = []
        for block in table.blocks([column]):
            parsed = {cell: binary_digits(cell) or "" for cell in dict.fromkeys(block)}
            for cell, run in parsed.items():
                if not run or (rows_are_slots and len(run) > 1):
                    raise CellError(cell, _NO_OUTCOME)
            parts.append("".join(map(parsed.__getitem__, block)))
        digits = "".join(parts)
        notes = [_tally(digits, success)]
        table.check_skipped_lines(rows_are_slots)
        if rows_are_slots:
            other_columns.check_first_row(table, column)
            is_all_successes = digits.count(success) == len(digits)
            if other_columns.check_clock(table, column, rows_are_slots, is_all_successes):
                digits = digits[::-1]
                notes.append(NEWEST_FIRST)
    return digits, table.report([column], _MEANING.format(success), notes)


def _first_line_of_digits(head: list[str]) -> int | None:
    """Where the digits start in a file that is no table: one line, long lines, or groups."""
    lines = {i: text for i, text in enumerate(map(clean, head)) if text and not is_comment(text)}
    body = [i for i, text in lines.items() if re.match(r'[\["]?\d', text)]
    if not body or not re.match(r"[01]{2}", _SEPARATORS.sub("", lines[body[0]])):
        return None
    first = lines[body[0]]
    is_alone = body == [max(lines)] and "." not in first
    return body[0] if is_alone or len(first) > _LONG_RUN or _GROUPS.fullmatch(first) else None


def _from_lines(file: DataFile, first: int, success: str) -> tuple[str, Reading]:
    """All the digits from line `first` on, counted from 0."""
    runs = []
    skipped = 0
    with file.lines() as lines:
        for index, text in enumerate(map(clean, lines)):
            run = _SEPARATORS.sub("", text)
            if index < first or is_comment(text) or not run:
                skipped += 1
            elif fault := re.search(r"[^01]", run):
                raise InputError(f"{file.path}, line {index + 1}: {fault[0]!r} {_NO_OUTCOME}")
            else:
                runs.append(run)
    digits = "".join(runs)
    reading = Reading(
        source=f"{file.path}, every digit,",
        meaning=_MEANING.format(success),
        rows=len(runs),
        first=show(runs[0][:_SHOWN_DIGITS]),
        last=show(runs[-1][-_SHOWN_DIGITS:]),
        notes=(f"skipped {counted(skipped, 'line')}", _tally(digits, success)),
    )
    LOGGER.info("%s", reading)
    return digits, reading
