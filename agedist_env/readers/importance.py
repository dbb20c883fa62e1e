"""Reading measured importance, a number for each slot: `PATH[#COLUMN]`, or an array."""

import os
from typing import Any

import numpy as np

from agedist_env.readers.checks import other_columns
from agedist_env.readers.columns import column_names
from agedist_env.readers.columns.layouts import ColumnKind, TableLayout
from agedist_env.readers.columns.tables import Table, split_column
from agedist_env.readers.reading import NEWEST_FIRST, Reading
from agedist_env.readers.sequences import number_array
from agedist_env.readers.text import cells
from agedist_env.readers.text.files import DataFile
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import InputError

MAX_IMPORTANCE = 1e100

_IMPORTANCE = ColumnKind(
    noun="importance",
    advice="give the importance of one slot on each line",
    words=column_names.IMPORTANCE_WORDS,
)
_LABEL_WORDS = column_names.CLOCK_WORDS | {"id", "index", "row", "slot"}
_ADVICE = f"give a number from 0 to {MAX_IMPORTANCE:g}"


def importance_of(name: str, given: Any) -> tuple[Floats, Reading | None]:
    """The importance in the argument `name`, a sequence or a file; and what was read, if a file."""
    reading = None
    if isinstance(given, str | os.PathLike):
        given, reading = _read(os.fspath(given).removeprefix("file:"))
    values: Floats = number_array(name, given).astype(float) + 0.0  # without a negative zero
    if (fault := _first_fault(values)) is not None:
        raise InputError(f"{name}[{fault}] is {values[fault]:g}; {_ADVICE}")
    return values, reading


def _first_fault(values: Floats) -> int | None:
    usable = (values >= 0) & (values <= MAX_IMPORTANCE)
    return None if usable.all() else int(usable.argmin())


def _column(layout: TableLayout, name: str | None) -> int:
    if name is not None:
        return layout.chosen(name)
    labels = layout.named(_LABEL_WORDS) + layout.unnamed()
    named = [i for i in layout.value_columns if i in layout.named(_IMPORTANCE.words)]
    others = [i for i in layout.value_columns if i not in labels]
    return layout.only(named or others, "the importance")


def _read(location: str) -> tuple[Floats, Reading]:
    path, name = split_column(location)
    table = Table(DataFile(path, has_columns=name is not None), _IMPORTANCE, [name or ""])
    with table.faults():
        column = _column(table.layout, name)
        parts: list[Floats] = []
        for block in table.blocks([column]):
            if not parts:
                cells.check_decimal_marks(dict.fromkeys(block))
            part = cells.plain_floats(block)
            if part is None:
                part = np.array([cells.number(cell) for cell in block])
            if (fault := _first_fault(part)) is not None:
                raise cells.CellError(block[fault], f"is not an importance; {_ADVICE}")
            parts.append(part)
        values = np.concatenate(parts)
        table.check_skipped_lines(rows_are_slots=True)
        other_columns.check_first_row(table, column, is_ordinary=values[0] in values[1:])
        other_columns.check_not_row_numbers(table, column)
        is_newest_first = other_columns.check_clock(table, column, rows_are_slots=True)
    reading = table.report([column], "importance", [NEWEST_FIRST] if is_newest_first else [])
    return values[::-1] if is_newest_first else values, reading
