"""Reading chosen columns of a file to its end, and saying on which line a fault lies."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from operator import itemgetter
from typing import Any

from agedist_env.readers.columns import delimited, logs
from agedist_env.readers.columns.layouts import ColumnKind
from agedist_env.readers.reading import LOGGER, Reading, counted
from agedist_env.readers.text.cells import CellError, clean, is_comment
from agedist_env.readers.text.files import DataFile, is_file
from agedist_env.support.errors import InputError, show, warn

SAMPLE_LINES = 500
SAMPLE_WIDTH = 10_000  # characters of a line that are enough to see its layout
BLOCK_ROWS = 2**14  # converted at once: few enough to stay in the cache

WORDED_DIFFERENTLY = (
    "are worded differently, but each row counts as one speaking time; remove any that report a "
    "failure or another event, and if one stands for repeated messages, make the logger write each"
)
_FULLER_LINES = 100
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


def split_column(location: str) -> tuple[str, str | None]:
    """The two parts of `PATH[#COLUMN]`. A file's own name may hold a '#'."""
    if "#" not in location or is_file(location):
        return location, None
    cuts = [index for index, mark in enumerate(location) if mark == "#"]
    cut = next((index for index in reversed(cuts) if is_file(location[:index])), cuts[-1])
    return location[:cut], location[cut + 1 :]


def first_lines(file: DataFile) -> list[str]:
    """Enough of a file to see its layout."""
    with file.lines() as lines:
        return [line[:SAMPLE_WIDTH] for line in islice(lines, SAMPLE_LINES)]


def in_blocks(rows: Iterator[Any]) -> Iterator[list[Any]]:
    """`rows` in lists of `BLOCK_ROWS`."""
    while block := list(islice(rows, BLOCK_ROWS)):
        yield block


class Table:
    """A file as rows and columns, whether it has delimiters or is a log.

    Use it within `faults`, which adds the file and the line to any error. `chosen` are the columns
    that the user gave. `row_count` and `last_row` are known once `blocks` has reached the end.
    """

    def __init__(self, file: DataFile, kind: ColumnKind, chosen: list[str]) -> None:
        self.file = file
        self.path = file.path
        self.row_count = 0
        self.last_row: list[str] = []
        self._kind = kind
        self._wordings: dict[object, int] = {}  # the first two among a log's rows, with their lines
        self._line = 1  # on which the present row starts; in this class, lines count from 1
        self._columns: list[int] = []
        self._skipped: list[int] = []  # lines below the first row
        self._first_line = self._last_line = 0
        self._first_cells = self._last_cells = ""
        with self.faults():
            head = first_lines(file)
            self._has_comma_fractions = delimited.has_sure_fractions(head)
            if self._has_comma_fractions:
                head = [delimited.with_points(line) for line in head]
            self._log = logs.find_log(head, kind, chosen) if file.is_text else None
            if self._log and kind.is_of_deliveries and len(head) == SAMPLE_LINES:
                # The first lines may all be of one outage, so add later ones with more fields.
                usual = head[self._log.layout.header_line].count("=")
                with file.lines() as lines:
                    later = islice(lines, SAMPLE_LINES, None)
                    fuller = list(islice((x for x in later if x.count("=") > usual), _FULLER_LINES))
                self._log = logs.find_log(head + fuller, kind, chosen) or self._log
            if self._log:
                self.layout = self._log.layout
            else:
                self.layout, self._delimiter = delimited.find_layout(head, kind, chosen)
            if file.is_list and min(self.layout.first_rows) > 0:  # a list has no header
                raise csv.Error(f"{head[0].strip()} is no {kind.noun}")
        self.is_log = self._log is not None
        # pandas heads unnamed columns with `0` or `0,1` and so on.
        first, *below = self.layout.first_rows.values()
        has_no_header = file.is_text and not self.layout.header and bool(below)
        self.may_have_header = has_no_header and delimited.counts_from(0, first)

    def address(self, column: int) -> str:
        """`PATH#COLUMN`, as the user would type it."""
        return f"{self.path}#{self.layout.name(column) or column + 1}"

    def blocks(self, columns: list[int]) -> Iterator[list[Any]]:
        """All the rows, in blocks. A row is a cell for one column, and a tuple for several."""
        count = 0
        for block in in_blocks(self._rows(columns)):
            if count == 0:
                self._first_cells = block[0]
            count += len(block)
            self._last_cells = block[-1]
            yield block
        if count == 0:
            raise InputError(f"no row of numbers below its header; {self._kind.advice}")
        self.row_count = count

    def _rows(self, columns: list[int]) -> Iterator[Any]:
        self._columns = columns
        self._skipped = []
        with self.file.lines() as written:
            lines = map(delimited.with_points, written) if self._has_comma_fractions else written
            if self._log:
                yield from self._log_rows(self._log, lines, columns)
            else:
                yield from self._delimited_rows(lines, columns)

    def _log_rows(self, log: logs.Log, lines: Iterator[str], columns: list[int]) -> Iterator[Any]:
        self._first_line = 0
        previous, last = None, ""
        for self._line, line in enumerate(lines, 1):
            if found := log.row(line, columns):
                row, wording = found
                if row != previous and len(self._wordings) < 2:  # a duplicate changes nothing
                    self._wordings.setdefault((wording.keys, wording.words), self._line)
                previous = row
                self._first_line = self._first_line or self._line
                self._last_line, last = self._line, line
                yield row[0] if len(row) == 1 else tuple(row)
            elif self._first_line:
                self._skipped.append(self._line)
        self.last_row = log.cells(last)

    def _delimited_rows(self, lines: Iterator[str], columns: list[int]) -> Iterator[Any]:
        width = self.layout.width
        main = columns[0]
        pick = itemgetter(*columns)
        above = min(self.layout.first_rows)
        below = islice(lines, above, None)
        reader = csv.reader(below, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        self._line = self._first_line = first_line = above + 1
        last_row: list[str] = []
        for row in reader:
            # Comparing text is the quickest test for a blank cell, and below for a word.
            if len(row) != width or row[main] < "!" or row[0][:1] in "#%":
                row = self._regular(row, main)
            if row:
                if main and row[0] >= "A" and row[0][:8].strip(": ").lower() in _SUMMARIES:
                    raise csv.Error(f"{show(row)} is a summary, not a measurement")
                last_row = row
                yield pick(row)
            else:
                self._skipped.append(self._line)
            self._line = first_line + reader.line_num
        self.last_row = last_row
        skipped = set(self._skipped)
        self._last_line = next(n for n in range(self._line - 1, -1, -1) if n not in skipped)

    def _regular(self, row: list[str], main: int) -> list[str]:
        """An unusual row at the table's width, or nothing for an empty one or a comment."""
        width = self.layout.width
        cells = [clean(cell) for cell in row]
        if not any(cells) or is_comment(cells[0]):
            return []
        if any(cells[width:]):
            raise csv.Error(f"{show(row)} has more cells than the {width} above it")
        padded = cells + [""] * width
        if not padded[main]:
            raise csv.Error(f"{show(cells)} has no {self._kind.noun}")
        return padded

    def check_skipped_lines(self, rows_are_slots: bool) -> None:
        """After reading: warn of skipped lines that may have been rows, or refuse them.

        If `rows_are_slots`, each lost row would move all the later ones to another slot.
        """
        skipped = [line for line in self._skipped if line < self._last_line]
        if rows_are_slots and not self._log and self.layout.header:
            skipped = [*range(self.layout.header_line + 2, self._first_line), *skipped]
        texts = {n: text for n, text in self._texts_of(skipped).items() if not is_comment(text)}
        if self._log:
            if others := [line for line, text in texts.items() if text]:
                warn(
                    f"{self.path}: skipped {counted(len(others), 'line')} of another kind between "
                    f"the rows, such as line {others[0]}, {show(texts[others[0]])}; if those "
                    "should count, write the values to a file of their own"
                )
            if self._kind.is_of_deliveries and len(self._wordings) > 1:
                examples = self._texts_of(list(self._wordings.values())).items()
                shown = " and ".join(f"line {line}, {show(text)}," for line, text in examples)
                warn(f"{self.path}: {shown} {WORDED_DIFFERENTLY}")
            return
        missing = [line for line, text in texts.items() if text == '""']  # as pandas writes NaN
        empty = [line for line in texts if line > self._first_line]
        if missing and rows_are_slots:
            raise InputError(
                f"line {missing[0]}: the cell is empty, and each slot needs its "
                f"{self._kind.noun}; fill it in, as with fillna(0) in pandas"
            )
        is_double_spaced = len(empty) >= self.row_count - 1
        if missing or (rows_are_slots and empty and not is_double_spaced):
            warn(
                f"{self.path}, line {(missing or empty)[0]}: an empty line is skipped, and counts "
                "as no row; if a value is missing there, fill it in"
            )

    def _texts_of(self, numbers: list[int]) -> dict[int, str]:
        """The lines with these rising numbers."""
        wanted = set(numbers)
        with self.file.lines() as lines:
            start = enumerate(islice(lines, numbers[-1] if numbers else 0), 1)
            return {number: clean(line) for number, line in start if number in wanted}

    def report(self, columns: list[int], meaning: str, notes: list[str]) -> Reading:
        """After reading: say what was taken from `columns`, which `blocks` was given first."""

        def shown(cells: str | tuple[str, ...]) -> str:
            parts = [cells] if isinstance(cells, str) else cells[: len(columns)]
            return show(" ".join(map(clean, parts)))

        labels = " and ".join(map(self.layout.label, columns))
        skipped = f"skipped {counted(self._first_line - 1, 'line')} above them"
        if self._skipped:
            skipped += f" and {len(self._skipped):,} more, from line {self._skipped[0]} on"
        elif self._first_line == 1:
            skipped = "skipped nothing"
        reading = Reading(
            source=f"{self.path}, column{'s' if len(columns) > 1 else ''} {labels},",
            meaning=meaning,
            rows=self.row_count,
            first=shown(self._first_cells),
            last=shown(self._last_cells),
            notes=(skipped, *notes),
        )
        LOGGER.info("%s", reading)
        return reading

    @contextmanager
    def faults(self) -> Iterator[None]:
        """Turn any fault within the block into an `InputError` with the file and the line."""
        place = "line" if self.file.is_text else "entry"
        try:
            yield
        except csv.Error as error:
            fault = f"{place} {self._line}: {error}; correct or remove the row"
            raise InputError(f"{self.path}, {fault}") from None
        except CellError as error:
            raise InputError(f"{self.path}, {place} {self._line_of(error)}: {error}") from None
        except InputError as error:
            if str(error).startswith(str(self.path) + " "):
                raise
            raise InputError(f"{self.path}, {error}") from None

    def _line_of(self, error: CellError) -> int:
        """The line of a faulty cell. Rows carry no lines, so this reads the file again."""
        for index, row in enumerate(self._rows(self._columns)):
            cells = (row,) if isinstance(row, str) else row
            if index == error.row or (error.row is None and error.cell in cells):
                break
        return self._line
