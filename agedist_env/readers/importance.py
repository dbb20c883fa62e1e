"""Reading measured importance, a number for each slot: `PATH[#COLUMN]`."""

import os
from typing import Any

import numpy as np

from agedist_env.readers import cells, lookalikes
from agedist_env.readers.layouts import Content, Layout
from agedist_env.readers.sequences import number_array
from agedist_env.readers.tables import Table, blocks, split_column
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import InputError

MAX_IMPORTANCE = 1e100
_IMPORTANCE = Content(
    "give the importance of one slot on each line",
    {"importance", "value", "values", "v", "score", "priority"},
)
_LABEL_WORDS = lookalikes.TIME_WORDS | lookalikes.COUNTER_WORDS | {"id", "index", "row", "slot"}
_ADVICE = f"give a number from 0 to {MAX_IMPORTANCE:g}"


def _column(layout: Layout, name: str | None) -> int:
    if name is not None:
        return layout.chosen(name)
    labels = layout.named(_LABEL_WORDS) + [i for i, text in enumerate(layout.header) if not text]
    named = [i for i in layout.filled if i in layout.named(_IMPORTANCE.words)]
    return layout.only(named or [i for i in layout.filled if i not in labels], "the importance")


def _first_fault(values: Floats) -> int | None:
    usable = (values >= 0) & (values <= MAX_IMPORTANCE)
    return None if usable.all() else int(usable.argmin())


def _read(location: str) -> Floats:
    path, name = split_column(location)
    table, parts = Table(path), [np.zeros(0)]
    with table.faults():
        layout = table.layout(_IMPORTANCE, [name or ""])
        for block in blocks(table.rows(layout, [_column(layout, name)], "importance")):
            if len(parts) == 1 and (doubtful := cells.require_clear_marks(dict.fromkeys(block))):
                cells.warn_of_decimals(doubtful)
            try:
                parts.append(np.fromiter(map(float, block), float, len(block)))
            except ValueError:  # spelled in another way, or faulty
                parts.append(np.array([cells.number(cell) for cell in block]))
            if (fault := _first_fault(parts[-1])) is not None:
                raise cells.CellError(block[fault], f"is not an importance; {_ADVICE}")
    table.warn_of_empty_rows(sum(map(len, parts)))
    return np.concatenate(parts)


def importance_of(name: str, given: Any) -> Floats:
    """The importance of each slot, from a sequence or a file. `name` is the argument's."""
    if isinstance(given, str | os.PathLike):
        given = _read(os.fspath(given).removeprefix("file:"))
    values: Floats = number_array(name, given).astype(float) + 0.0  # without a negative zero
    if (fault := _first_fault(values)) is not None:
        raise InputError(f"{name}[{fault}] is {values[fault]:g}; {_ADVICE}")
    return values
