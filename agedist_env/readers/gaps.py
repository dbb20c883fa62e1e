"""Reading measured interspeaking times: `file:PATH`, `file:PATH#GAP` or `file:PATH#GAP,WEIGHT`."""

import csv
import math
import re
from collections import defaultdict
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from agedist_env.readers.checks import lookalikes, other_columns, time_checks
from agedist_env.readers.columns import column_names
from agedist_env.readers.columns.layouts import ColumnKind, TableLayout
from agedist_env.readers.columns.tables import Table, split_column
from agedist_env.readers.reading import NEWEST_FIRST, Reading
from agedist_env.readers.text.cells import CellError, numbers, plain_floats
from agedist_env.readers.text.files import DataFile
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError

MAX_GAP = 10**12
MAX_DISTINCT_ROWS = 2_000_000

_TELLING_ROWS = 100  # different numbers that show a trend as well as the whole file would
_LABEL_WORDS = {"id", "index", "row", "time", "timestamp", "date", "t", "seq"}
_OTHER_FORMS = (
    "for times or sequence numbers write times:PATH#COLUMN@SLOT, and for a 0 or 1 in each slot "
    "received:PATH#COLUMN or lost:PATH#COLUMN"
)
_GAPS = ColumnKind(
    noun="interspeaking time",
    advice=f"give one interspeaking time on each line; {_OTHER_FORMS}",
    words=column_names.GAP_WORDS,
    other_words=lookalikes.NOT_GAP_WORDS,
    may_be_0=False,
)


class MeasuredGaps(NamedTuple):
    """Interspeaking times: as observed and in order, or else a table of them with weights."""

    gaps: Ints
    weights: Floats | None
    reading: Reading


def read_gaps(location: str) -> MeasuredGaps:
    """The interspeaking times in a file. `location` is the text after `file:`."""
    path, chosen = split_column(location)
    names = [] if chosen is None else chosen.split(",", 1)
    table = Table(DataFile(path, has_columns=bool(names)), _GAPS, names)
    with table.faults():
        columns = _columns(table.layout, names)
        is_settled = bool(names) or column_names.says_gaps(table.layout.name(columns[0]))
        if not is_settled and (kind := _kind_from_first_rows(table.layout, columns)):
            raise _refusal(table, columns[0], kind)
        if len(columns) == 2:
            return _weighted(table, columns)
        return _observed(table, columns[0], is_settled)


def _columns(layout: TableLayout, names: list[str]) -> list[int]:
    """The column of interspeaking times and any of weights, where nothing leaves a doubt."""
    if len(names) == 2:
        return [layout.chosen(name) for name in (names if names[1].strip() else names[:1])]
    named = layout.named(column_names.GAP_WORDS)
    weights = layout.named(column_names.WEIGHT_WORDS)
    labels = layout.named(_LABEL_WORDS) + layout.unnamed()
    gaps = [i for i in layout.value_columns if i not in weights and (i in named or i not in labels)]
    if names:
        gaps = [layout.chosen(names[0])]
    elif not layout.header and layout.width == 2 and _are_probabilities(layout.sample(1)):
        return [0, 1]
    elif layout.width == 2 and layout.unnamed() == [0] and weights == [1]:
        return [0, 1]  # as pandas writes the `value_counts` of an unnamed Series
    weights = [i for i in weights if i not in gaps]
    if len(gaps) == 1 and not weights:
        return gaps
    # Beside times or other numbers, a column named like a weight may be just another measurement.
    others = [i for i in {*layout.value_columns, *labels} - {*gaps, *weights} if layout.name(i)]
    if len(gaps) == len(weights) == 1 and not others + layout.named(column_names.CUMULATIVE_WORDS):
        return gaps + weights
    raise layout.fault(
        f"it is unclear what the columns {layout.listed} hold; end the path with '#GAP,' for "
        f"observed interspeaking times or '#GAP,WEIGHT' for a table, giving columns by name or "
        f"number; {_OTHER_FORMS}"
    )


def _are_probabilities(cells: list[str]) -> bool:
    shares = plain_floats([cell.replace(",", ".").replace("%", "e-2") for cell in cells])
    return shares is not None and len(shares) > 1 and abs(sum(shares.tolist()) - 1) <= 0.01


def _kind_from_first_rows(layout: TableLayout, columns: list[int]) -> str | None:
    """What the names and first rows say that `columns[0]` holds, if not interspeaking times."""
    column = columns[0]
    name = layout.name(column)
    sample = layout.sample(column)
    if kind := lookalikes.by_name(name):
        return kind
    if lookalikes.are_digit_runs(set(sample)):
        return lookalikes.OUTCOMES
    others = set(range(layout.width)) - {column}
    has_clock = bool(others & set(layout.named(column_names.CLOCK_WORDS)))
    has_timestamps = any(re.search(r"\d:\d\d", layout.sample(other)[0]) for other in others)
    if (has_clock or has_timestamps) and not column_names.suggests_gaps(name):
        return lookalikes.OTHER_MEASUREMENT  # as most numbers in a log are
    # A long file of times is past every limit, so it must be known before it is read to its end.
    first_numbers = [cell for cell in sample if re.fullmatch(r"\d+(\.\d+)?", cell)]
    is_telling = len(columns) == 1 and len(set(first_numbers)) > _TELLING_ROWS
    if is_telling and lookalikes.runs_one_way(np.array(first_numbers, float)):
        return lookalikes.TIMES
    return None


def _refusal(table: Table, column: int, kind: str) -> InputError:
    """Says what the column may hold, the form for that, and how to insist on `file:`."""
    layout = table.layout
    clocks = layout.named(column_names.CLOCK_WORDS)
    place = table.address(column) if layout.width > 1 else table.path
    form = _OTHER_FORMS
    if kind == lookalikes.OUTCOMES:
        form = f"write received:{place} if 1 is a success, or lost:{place} if it is a loss"
    elif kind == lookalikes.TIMES or clocks:
        place = place if kind == lookalikes.TIMES else table.address(clocks[0])
        form = f"write times:{place}, and add @SLOT if a slot is not 1 in that column's unit"
    return layout.fault(
        f"column {layout.label(column)} may hold {kind} and not interspeaking times; {form}. If "
        f"it does hold those, write file:{table.address(column)}"
    )


def _distinct_rows(table: Table, columns: list[int]) -> tuple[list[Any], Ints]:
    """The distinct rows in the order they first appear, and which of them each row is.

    A long file has few distinct rows, so only those need parsing.
    """
    indices: defaultdict[Any, int] = defaultdict(count().__next__)
    parts = []
    for block in table.blocks(columns):
        parts.append(np.fromiter(map(indices.__getitem__, block), np.int32, len(block)))
        if len(indices) > MAX_DISTINCT_ROWS:
            raise csv.Error(f"over {MAX_DISTINCT_ROWS:,} different rows is past the limit")
    table.check_skipped_lines(rows_are_slots=False)
    return list(indices), np.concatenate(parts)


def _require_gap(cell: str, gap: float) -> None:
    if not (1 <= gap <= MAX_GAP and gap.is_integer()):
        advice = "is not an interspeaking time; give a whole number of slots, at least 1"
        raise CellError(cell, advice)


def _weighted(table: Table, columns: list[int]) -> MeasuredGaps:
    rows, indices = _distinct_rows(table, columns)
    gaps = numbers([row[0] for row in rows])
    weights = numbers([row[1] for row in rows])
    for row, gap, weight in zip(rows, gaps.tolist(), weights.tolist(), strict=True):
        if not 0 <= weight < math.inf:
            raise CellError(row[1], "is not a weight; give a finite number of at least 0")
        if weight > 0:
            _require_gap(row[0], gap)
    if not 0 < sum(weights.tolist()) * len(indices) < math.inf:
        fault = "the weights overflow" if weights.any() else "every weight is 0"
        raise InputError(f"{fault}; give some row a positive weight of ordinary size")
    totals = weights * np.bincount(indices)
    repeats = len(indices) - len(np.unique(gaps))
    notes = [f"merged {repeats:,} that repeat an interspeaking time"] if repeats else []
    reading = table.report(columns, "interspeaking times and their weights", notes)
    return MeasuredGaps(gaps[weights > 0].astype(np.int64), totals[weights > 0], reading)


def _observed(table: Table, column: int, is_settled: bool) -> MeasuredGaps:
    cells, indices = _distinct_rows(table, [column])
    distinct = numbers(cells)
    if not is_settled and (kind := lookalikes.by_values(distinct[indices])):
        raise _refusal(table, column, kind)
    for cell, gap in zip(cells, distinct.tolist(), strict=True):
        _require_gap(cell, gap)
    gaps = distinct.astype(np.int64)[indices]
    other_columns.check_first_row(table, column)
    other_columns.check_not_row_numbers(table, column)
    is_newest_first = other_columns.check_clock(table, column, rows_are_slots=False)
    if is_newest_first:
        gaps = gaps[::-1]
    time_checks.check_outliers(str(table.path), gaps)
    notes = [NEWEST_FIRST] if is_newest_first else []
    return MeasuredGaps(gaps, None, table.report([column], "interspeaking times", notes))
