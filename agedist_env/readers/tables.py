"""Reading columns of a user's file to its end, and saying on which line a fault lies."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from agedist_env.readers.cells import CellError, clean, is_comment
from agedist_env.readers.encodings import detect_encoding
from agedist_env.readers.layouts import Content, Layout, find_layout
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import InputError, show, warn

MAX_FILE_BYTES = 2**31
MAX_DISTINCT_ROWS = 2_000_000
SAMPLE_LINES = 500
SAMPLE_WIDTH = 10_000  # characters of a line that are enough to see its layout
BLOCK_ROWS = 2**14  # converted at once: few enough to stay in the cache

_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


def is_file(path: str) -> bool:
    try:
        return Path(path).expanduser().is_file()
    except (OSError, RuntimeError):  # too long a name, or an unknown user's home
        return False


def split_column(location: str) -> tuple[str, str | None]:
    """The two parts of `PATH[#COLUMN]`. A file's own name may hold a '#'."""
    if "#" not in location or is_file(location):
        return location, None
    cuts = [at for at, mark in enumerate(location) if mark == "#"]
    cut = next((at for at in reversed(cuts) if is_file(location[:at])), cuts[-1])
    return location[:cut], location[cut + 1 :]


class Table:
    """A text file of columns. Read it within `faults`, which names the file and the line."""

    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser() if is_file(path) else Path(path)
        self._encoding = detect_encoding(self.path, MAX_FILE_BYTES)
        self._line = 1  # on which the present row starts
        with self.open() as stream:
            self.head = [line[:SAMPLE_WIDTH] for line in islice(stream, SAMPLE_LINES)]

    def open(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors="replace")

    def layout(self, content: Content, chosen: list[str]) -> Layout:
        return find_layout(self.head, content, chosen)

    def rows(self, layout: Layout, columns: list[int], noun: str) -> Iterator[Any]:
        """Each row's cell in one column, or its cells in several. The first holds a `noun`."""
        self._reading = layout, columns, noun
        self._empty_lines: list[int] = []
        main, width, pick = columns[0], layout.width, itemgetter(*columns)
        first = min(layout.data)
        with self.open() as stream:
            lines = islice(stream, first, None)
            reader = csv.reader(
                lines, delimiter=layout.delimiter, skipinitialspace=True, strict=True
            )
            self._line = start = first + 1
            for row in reader:
                # Comparing text is the quickest test for a blank cell, and below for a word.
                if len(row) != width or row[main] < "!" or row[0][:1] in "#%":
                    if width == 1 and not "".join(row).strip():
                        self._empty_lines.append(self._line)
                    row = _mended(row, width, main, noun)
                if row:
                    if main and row[0] >= "A" and row[0][:8].strip(": ").lower() in _SUMMARIES:
                        raise csv.Error(f"{show(row)} is a summary, not a measurement")
                    yield pick(row)
                self._line = start + reader.line_num

    def warn_of_empty_rows(self, rows: int) -> None:
        """After reading `rows` slots: in a lone column, an empty line may be a slot left blank."""
        inner, end = list(self._empty_lines), self._line
        while inner and inner[-1] == end - 1:
            end = inner.pop()
        if 0 < len(inner) < rows - 1:  # more are double spacing
            warn(
                f"{self.path}, line {inner[0]}: an empty line is skipped, and counts as no slot; "
                "if a value is missing there, fill it in"
            )

    @contextmanager
    def faults(self) -> Iterator[None]:
        try:
            yield
        except csv.Error as error:
            fault = f"line {self._line}: {error}; correct or remove the row"
            raise InputError(f"{self.path}, {fault}") from None
        except CellError as error:
            raise InputError(f"{self.path}, line {self.line_of(error)}: {error}") from None
        except InputError as error:
            raise InputError(f"{self.path}, {error}") from None

    def line_of(self, error: CellError) -> int:
        for index, row in enumerate(self.rows(*self._reading)):
            cells = (row,) if isinstance(row, str) else row
            if index == error.row or (error.row is None and error.cell in cells):
                break
        return self._line


def _mended(row: list[str], width: int, main: int, noun: str) -> list[str]:
    """An unusual row at the table's width, or nothing for an empty one or a comment."""
    cells = [clean(cell) for cell in row]
    if not any(cells) or is_comment(cells[0]):
        return []
    if any(cells[width:]):
        raise csv.Error(f"{show(row)} has more cells than the {width} above it")
    padded = cells + [""] * width
    if not padded[main]:
        raise csv.Error(f"{show(cells)} has no {noun}")
    return padded


def blocks(rows: Iterator[Any]) -> Iterator[list[Any]]:
    while block := list(islice(rows, BLOCK_ROWS)):
        yield block


def coded(rows: Iterator[Any]) -> tuple[list[Any], Ints]:
    """The distinct rows in the order they first appear, and which of them each row is."""
    codes: defaultdict[Any, int] = defaultdict(count().__next__)
    parts = [np.zeros(0, np.int32)]
    for block in blocks(rows):
        parts.append(np.fromiter(map(codes.__getitem__, block), np.int32, len(block)))
        if len(codes) > MAX_DISTINCT_ROWS:
            raise csv.Error(f"over {MAX_DISTINCT_ROWS:,} different rows is past the limit")
    return list(codes), np.concatenate(parts)
