"""Reading measured gaps: `file:PATH`, `file:PATH#GAP` or `file:PATH#GAP,WEIGHT`."""

import math
import re

import numpy as np

from agedist_env.readers import lookalikes
from agedist_env.readers.cells import CellError, numbers
from agedist_env.readers.layouts import Content, Layout
from agedist_env.readers.tables import Table, coded, split_column
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError, show

MAX_GAP = 10**12
_TELLING_ROWS = 100  # different numbers that show a trend as well as the whole file would

_WEIGHT_WORDS = {
    *("weight", "weights", "count", "counts", "frequency", "freq", "occurrences"),
    *("p", "pmf", "prob", "probs", "probability", "share", "percent", "cdf", "ccdf"),
}
_CUMULATIVE_WORDS = {"cumulative", "cum", "cdf", "ccdf"}
_LABEL_WORDS = {"id", "index", "row", "time", "timestamp", "date", "t", "seq"}
_OTHER_FORMS = (
    "for times or sequence numbers write times:PATH#COLUMN@SLOT, and for a 0 or 1 in each slot "
    "received:PATH#COLUMN or lost:PATH#COLUMN"
)
_GAPS = Content(
    f"give one gap on each line; {_OTHER_FORMS}",
    lookalikes.GAP_WORDS,
    other_words=lookalikes.NOT_GAP_WORDS,
)


def _are_probabilities(cells: list[str]) -> bool:
    try:
        shares = [float(cell.replace(",", ".").replace("%", "e-2")) for cell in cells]
    except ValueError:
        return False
    return abs(sum(shares) - 1) <= 0.01 and len(shares) > 1


def _columns(layout: Layout, names: list[str]) -> list[int]:
    """The gap's column and any weight's, where the user or the file leaves no doubt."""
    if len(names) == 2:
        return [layout.chosen(name) for name in (names if names[1].strip() else names[:1])]
    named, weights = layout.named(lookalikes.GAP_WORDS), layout.named(_WEIGHT_WORDS)
    labels = layout.named(_LABEL_WORDS) + [i for i, name in enumerate(layout.header) if not name]
    gaps = [i for i in layout.filled if i not in weights and (i in named or i not in labels)]
    if names:
        gaps = [layout.chosen(names[0])]
    elif not layout.header and layout.width == 2 and _are_probabilities(layout.sample(1)):
        return [0, 1]
    weights = [i for i in weights if i not in gaps]
    if len(gaps) == 1 and not weights:
        return gaps
    # Beside times or other numbers, a column named like a weight may be just another measurement.
    others = [i for i in {*layout.filled, *labels} - {*gaps, *weights} if layout.name(i)]
    if len(gaps) == len(weights) == 1 and not others + layout.named(_CUMULATIVE_WORDS):
        return gaps + weights
    raise layout.fault(
        f"it is unclear what the columns {layout.listed} hold; end the path with '#GAP,' for "
        f"observed gaps or '#GAP,WEIGHT' for a table, giving columns by name or number; "
        f"{_OTHER_FORMS}"
    )


def _refusal(table: Table, layout: Layout, column: int, kind: str) -> InputError:
    """Says what the column may hold, the form for that, and how to insist on gaps."""

    def at(index: int) -> str:
        return f"{table.path}#{layout.name(index) or index + 1}"

    clocks = layout.named(lookalikes.TIME_WORDS | lookalikes.COUNTER_WORDS)
    place = at(column) if layout.width > 1 else table.path
    form = _OTHER_FORMS
    if kind == lookalikes.OUTCOMES:
        form = f"write received:{place} if 1 is a success, or lost:{place} if it is a loss"
    elif kind == lookalikes.TIMES or clocks:
        place = place if kind == lookalikes.TIMES else at(clocks[0])
        form = f"write times:{place}, and add @SLOT if a slot is not 1 in that column's unit"
    name = show(layout.name(column)) if layout.name(column) else column + 1
    return layout.fault(
        f"column {name} may hold {kind} and not gaps; {form}. If it does hold gaps, write "
        f"file:{at(column)}"
    )


def _kind_from_head(layout: Layout, column: int) -> str | None:
    """What the names and the first rows say that a column holds, if that is not gaps."""
    name = layout.name(column)
    if kind := lookalikes.by_name(name):
        return kind
    if lookalikes.are_digit_runs(set(layout.sample(column))):
        return lookalikes.OUTCOMES
    others = set(range(layout.width)) - {column}
    clocks = set(layout.named(lookalikes.TIME_WORDS | lookalikes.COUNTER_WORDS))
    stamped = any(re.search(r"\d:\d\d", layout.sample(other)[0]) for other in others)
    is_log = stamped or bool(clocks & others)  # whose numbers are mostly something else
    return "another measurement" if is_log and not lookalikes.suggests_gaps(name) else None


def _require_gaps(cells: list[str], gaps: Floats, weights: Floats) -> None:
    for cell, gap, weight in zip(cells, gaps.tolist(), weights.tolist(), strict=True):
        if weight > 0 and not (1 <= gap <= MAX_GAP and gap.is_integer()):
            raise CellError(cell, "is not a gap; give a whole number of slots, at least 1")


def _weighted(table: Table, layout: Layout, columns: list[int]) -> tuple[Ints, Floats]:
    rows, codes = coded(table.rows(layout, columns, "gap"))
    gap_cells, weight_cells = ([row[side] for row in rows] for side in (0, 1))
    gaps, weights = (_numbers_of(cells) for cells in (gap_cells, weight_cells))
    for cell, weight in zip(weight_cells, weights.tolist(), strict=True):
        if not 0 <= weight < math.inf:
            raise CellError(cell, "is not a weight; give a finite number of at least 0")
    _require_gaps(gap_cells, gaps, weights)
    if not 0 < sum(weights.tolist()) * len(codes) < math.inf:
        fault = "the weights overflow" if weights.any() else "every weight is 0"
        raise InputError(f"{fault}; give some gap a positive weight of ordinary size")
    return gaps[weights > 0].astype(np.int64), (weights * np.bincount(codes))[weights > 0]


def _numbers_of(cells: list[str]) -> Floats:
    distinct = dict.fromkeys(cells)
    found = dict(zip(distinct, numbers(distinct), strict=True))
    return np.array([found[cell] for cell in cells])


def _observed(table: Table, layout: Layout, column: int, is_settled: bool) -> Ints:
    if not is_settled:  # on the first rows too, since a long file of times is past every limit
        head = [cell for cell in layout.sample(column) if re.fullmatch(r"\d+(\.\d+)?", cell)]
        climbs = len(set(head)) > _TELLING_ROWS and lookalikes.runs_one_way(np.array(head, float))
        if climbs:
            raise _refusal(table, layout, column, lookalikes.TIMES)
    cells, codes = coded(table.rows(layout, [column], "gap"))
    if not cells:
        raise InputError(f"no row of numbers below its header; {_GAPS.advice}")
    gaps = np.array(numbers(cells))
    if not is_settled and (kind := lookalikes.by_values(gaps[codes])):
        raise _refusal(table, layout, column, kind)
    _require_gaps(cells, gaps, np.ones(len(gaps)))
    return gaps.astype(np.int64)[codes]


def read_gaps(location: str) -> tuple[Ints, Floats | None]:
    """The gaps in the file at `location`, the text after `file:`, and a table's weights.

    Observed gaps have no weights, and keep their order.
    """
    path, chosen = split_column(location)
    table, names = Table(path), [] if chosen is None else chosen.split(",", 1)
    with table.faults():
        layout = table.layout(_GAPS, names)
        column, *weight = _columns(layout, names)
        is_settled = bool(names) or lookalikes.says_gaps(layout.name(column))
        if not is_settled and (kind := _kind_from_head(layout, column)):
            raise _refusal(table, layout, column, kind)
        if weight:
            return _weighted(table, layout, [column, *weight])
        return _observed(table, layout, column, is_settled), None
