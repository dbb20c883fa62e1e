"""Reading measured gaps: `file:PATH`, `file:PATH#GAP` or `file:PATH#GAP,WEIGHT`."""

import csv
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from agedist_env.readers.encodings import detect_encoding
from agedist_env.readers.layouts import Layout, clean, find_layout, is_comment
from agedist_env.support.errors import InputError, show, warn

MAX_GAP = 10**12
MAX_FILE_BYTES = 2**31
MAX_DISTINCT_ROWS = 2_000_000
SAMPLE_LINES = 500

_Row = tuple[str, str]  # the gap and the weight as written
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class _CellError(Exception):
    """A fault in one cell; the reader looks up its line."""

    def __init__(self, cell: str, advice: str) -> None:
        self.cell, self.advice = cell, advice


def _rows(path: Path, encoding: str, layout: Layout, at: list[int]) -> Iterator[_Row]:
    """Each row's cells. `at[0]` follows the line on which the present row starts."""
    gap, weight, width = layout.gap, layout.weight, layout.width
    with path.open(encoding=encoding, errors="replace") as stream:
        lines = islice(stream, layout.first_line, None)
        reader = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
        at[0] = layout.first_line + 1
        for row in reader:
            if len(row) != width or not row[gap] or row[0][:1] == "#":
                cells = [clean(cell) for cell in row]
                if not any(cells) or is_comment(cells[0]):
                    at[0] = layout.first_line + reader.line_num + 1
                    continue
                if any(cells[width:]):
                    raise csv.Error(f"{show(row)} has more cells than the {width} above it")
                row = cells + [""] * width
                if not row[gap]:
                    raise csv.Error(f"{show(cells)} has no gap")
            if gap and row[0][:8].strip(": ").lower() in _SUMMARIES:
                raise csv.Error(f"{show(row)} is a summary, not a measurement")
            yield row[gap], "1" if weight is None else row[weight]
            at[0] = layout.first_line + reader.line_num + 1


def _numbers(cells: Collection[str]) -> dict[str, float]:
    """The numbers in one column, with a point or a comma as the decimal mark."""
    texts = {cell: clean(cell).replace("−", "-") for cell in cells}
    doubtful = [cell for cell, text in texts.items() if _THOUSANDS_OR_DECIMALS.fullmatch(text)]
    others = [text for text in texts.values() if not _THOUSANDS_OR_DECIMALS.fullmatch(text)]
    for cell in doubtful:
        mark = texts[cell][-4]
        if (others or len(doubtful) == 1) and not any(mark in text for text in others):
            raise _CellError(cell, "may hold thousands or decimals; write it without the mark")
    if doubtful and not others:
        warn(f"a gap file has three digits after every mark, as in {doubtful[0]}; read as decimals")
    numbers = {}
    for cell, text in texts.items():
        plain = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text.removesuffix("%")).replace(",", ".")
        try:
            numbers[cell] = float(plain) / (100 if text.endswith("%") else 1)
        except ValueError:
            raise _CellError(cell, "is not a number; correct or remove the row") from None
    return numbers


def _weights(counts: Counter[_Row]) -> dict[int, float]:
    rows = [row for row in counts if clean(row[0])]
    gaps = _numbers(dict.fromkeys(gap for gap, _ in rows))
    weights = _numbers(dict.fromkeys(weight for _, weight in rows))
    table: dict[int, float] = {}
    for row in rows:
        gap, weight = gaps[row[0]], weights[row[1]]
        if not 0 <= weight < math.inf:
            raise _CellError(row[1], "is not a weight; give a finite number of at least 0")
        if weight > 0:
            if not (1 <= gap <= MAX_GAP and gap.is_integer()):
                raise _CellError(row[0], "is not a gap; give a whole number of slots, at least 1")
            table[int(gap)] = table.get(int(gap), 0.0) + weight * counts[row]
    return table


def _read(path: Path, encoding: str, names: list[str]) -> dict[int, float]:
    at = [1]
    try:
        with path.open(encoding=encoding, errors="replace") as stream:
            layout = find_layout(list(islice(stream, SAMPLE_LINES)), names)
        counts: Counter[_Row] = Counter()
        rows = _rows(path, encoding, layout, at)
        for row in rows:
            counts[row] += 1
            counts.update(islice(rows, 100_000))
            if len(counts) > MAX_DISTINCT_ROWS:
                raise csv.Error(f"over {MAX_DISTINCT_ROWS:,} different gaps is past the limit")
        table = _weights(counts)
    except csv.Error as error:
        raise InputError(f"line {at[0]}: {error}; correct or remove the row") from None
    except _CellError as error:
        next(row for row in _rows(path, encoding, layout, at) if error.cell in row)
        raise InputError(f"line {at[0]}: {show(error.cell)} {error.advice}") from None
    if not table:
        raise InputError("every weight is 0; give some gap a positive weight")
    return table


def read_gap_file(location: str) -> dict[int, float]:
    """The total weight of each gap in the file at `location`, the text after `file:`."""
    path, names = Path(location).expanduser(), list[str]()
    if "#" in location and not path.is_file():
        name, _, columns = location.rpartition("#")
        path, names = Path(name).expanduser(), columns.split(",", 1)
    encoding = detect_encoding(path, MAX_FILE_BYTES)
    try:
        return _read(path, encoding, names)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
