"""Finding the delimiter, the header and the columns of values in the first lines of a file."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Set
from dataclasses import dataclass

from agedist_env.readers.cells import clean, is_comment, is_number, words_of
from agedist_env.readers.dates import AFTER_TIME, TIME_OF_DAY
from agedist_env.support.errors import InputError, one_of, show

Rows = dict[int, list[str]]  # by the line on which each starts

_FAULTY = re.compile(r"[-+]?\d\S*( \w+)?|#.*|nan|-?inf|n/?a|null|none", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=:]{3,}|(in )?(slots?|[mnuμ]?s|secs?|seconds|min|utc|bytes|dbm?|counts?)",
    re.IGNORECASE,
)
_ONE_NAME = re.compile(r"\S+( ?[(\[].*)?")  # with its unit, unlike a title


@dataclass(frozen=True)
class Content:
    """What a reader looks for."""

    advice: str  # what to give, if the file has none of it
    words: Set[str]  # those in the names of such columns
    is_value: Callable[[str], bool] = is_number
    other_words: Set[str] = frozenset()  # those that also make a comment of bare names a header


@dataclass(frozen=True)
class Layout:
    """What the first lines of a file show. Lines and columns count from 0."""

    delimiter: str
    width: int
    header: list[str]  # empty if there is none
    header_line: int
    data: Rows
    filled: list[int]  # the columns that hold values

    def name(self, column: int) -> str:
        return cell_at(self.header, column)

    def sample(self, column: int) -> list[str]:
        return [cell_at(row, column) for row in self.data.values()]

    def named(self, words: Set[str]) -> list[int]:
        """The columns with one of `words` in their name."""
        return _named(self.header, words)

    def chosen(self, name: str) -> int:
        """The column that the user gave, by name or by number from 1."""
        names = [_folded(cell) for cell in self.header]
        wanted = _folded(name)
        if names.count(wanted) > 1:
            raise self.fault(f"the header has two columns named {name!r}; give the column's number")
        numbers = [str(column + 1) for column in range(self.width)]
        if wanted not in names and wanted in numbers:
            return numbers.index(wanted)
        try:
            return names.index(one_of("column", wanted, names or numbers))
        except InputError as error:
            raise self.fault(str(error)) from None

    def only(self, candidates: list[int], what: str) -> int:
        """The one column among `candidates`."""
        if len(candidates) != 1:
            raise self.fault(
                f"it is unclear which of the columns {self.listed} holds {what}; put '#COLUMN' "
                "after the path, giving the column by name or number"
            )
        return candidates[0]

    @property
    def listed(self) -> str:
        return show(self.header) if self.header else f"1 to {self.width}"

    def fault(self, message: str) -> InputError:
        return InputError(f"line {self.header_line + 1}: {message}")


def cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _folded(name: str) -> str:
    return " ".join(clean(name).casefold().lstrip("#%").split())


def _named(header: list[str], words: Set[str]) -> list[int]:
    return [column for column, name in enumerate(header) if words & words_of(name)]


def _split(lines: list[str], delimiter: str) -> tuple[Rows, Rows]:
    """The rows that are not empty, without their empty last cells; and apart, the comments."""
    rows, comments, start = Rows(), Rows(), 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [clean(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].lower().startswith("sep="):
            (comments if is_comment(cells[0]) else rows)[start] = cells
        start = reader.line_num
    return rows, comments


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether rows of two cells are one number or time each: nobody writes a column of 0 or 05."""
    if not all(re.fullmatch(r"(-?\d+|.*\d:\d\d:\d\d),\d+", ",".join(row)) for row in rows):
        return False
    decimals = [row[-1] for row in rows]
    return not "".join(decimals).strip("0") or any(re.match(r"0\d", part) for part in decimals)


def _delimiter(lines: list[str], is_value: Callable[[str], bool], is_chosen: bool) -> str:
    """The separator that parts the most lines into values. A single column gets ';'."""

    def score(delimiter: str) -> int:
        rows = _split(lines, delimiter)[0]
        valued = {line: row for line, row in rows.items() if any(map(is_value, row))}
        parted = [row for line, row in valued.items() if delimiter in lines[line] or len(row) > 1]
        if delimiter == " ":
            parted = [
                row for row in parted if len(row) > 1 and _are_columns(row, is_value, is_chosen)
            ]
        if delimiter == "," and _has_decimal_commas(parted):
            return 0
        return len(parted) if 2 * len(parted) >= len(valued) else 0

    return max(";\t|, ", key=score)


def _are_columns(row: list[str], is_value: Callable[[str], bool], is_chosen: bool) -> bool:
    """Whether words parted by spaces are columns, and neither a sentence nor a date and time.

    Text may end them only if the user has chosen a column.
    """
    last = row[-1]
    if TIME_OF_DAY.fullmatch(last) or AFTER_TIME.fullmatch(last):
        return False
    return is_value(last) or (is_chosen and not _UNIT.fullmatch(last))


def _commented_header(
    comments: Rows, rows: Rows, delimiter: str, content: Content, names: Set[str]
) -> Rows:
    """The last comment above the values that names their columns, as NumPy and MATLAB write it."""
    valued = {line: row for line, row in rows.items() if any(map(content.is_value, row))}
    width = max(map(len, valued.values()))
    for line in sorted((line for line in comments if line < min(valued)), reverse=True):
        first, *rest = comments[line]
        cells = [first.lstrip("#% "), *rest]
        if not cells[0] and (delimiter == " " or len(cells) > width):
            cells = rest  # the mark stands alone, above no column
        if delimiter == " " and len(cells) > width:
            continue  # a sentence
        bare = all(map(_ONE_NAME.fullmatch, cells)) and (delimiter != " ")
        words = {*content.words, *(content.other_words if bare else ())}
        wanted = _named(cells, words) or names & set(map(_folded, cells))
        if wanted and (line < min(rows) or len(cells) == width > 1):
            return {line: cells}
    return {}


def _headings(
    rows: Rows, delimiter: str, filled: list[int], content: Content, names: Set[str]
) -> tuple[Rows, Rows]:
    """The titles and headers above the data, and those of them that name a wanted column.

    A faulty first row of data must not pass for a heading. So a row that could be one is data,
    unless a heading follows.
    """
    headings, known = Rows(), Rows()
    labels = Counter(row[0] for row in rows.values())
    has_header, below_header = False, -1  # the line under a header that is surely no title
    for line, row in rows.items():
        cells = [cell_at(row, column) for column in filled]
        if all(map(content.is_value, cells)):
            break
        if any(content.is_value(cell) or _FAULTY.fullmatch(cell) for cell in cells):
            continue
        wanted = [c for c in row if content.words & words_of(c) or _folded(c) in names]
        lacks_value = not all(cells) and (has_header or labels[row[0]] > 1)
        has_digit = bool(headings) and re.search(r"\d", "".join(row)) is not None
        is_no_unit = (line == below_header or labels[row[0]] > 1) and not any(
            map(_UNIT.fullmatch, cells)
        )
        are_units = len(row) > 1 and all(cell in ("", "-") or _UNIT.fullmatch(cell) for cell in row)
        if wanted and not lacks_value:
            known[line] = row
        if line in known or are_units or not (lacks_value or has_digit or is_no_unit):
            headings[line] = row
            has_header |= all(cells)
            if all(cells) and delimiter != " " and any(map(_ONE_NAME.fullmatch, wanted)):
                below_header = line + 1
    return headings, known


def find_layout(lines: list[str], content: Content, chosen: list[str]) -> Layout:
    """The layout of a file that starts with `lines`; `chosen` are the columns the user gave."""
    names = {_folded(name) for name in chosen if name.strip() and not name.strip().isdecimal()}
    delimiter = _delimiter(lines, content.is_value, any(chosen))
    rows, comments = _split(lines, delimiter)
    counts = Counter(
        i for row in rows.values() for i, cell in enumerate(row) if content.is_value(cell)
    )
    if not counts:
        raise InputError(f"no numbers near its start; {content.advice}")
    filled = sorted(i for i, count in counts.items() if 2 * count > max(counts.values()))
    rows = dict(
        sorted((rows | _commented_header(comments, rows, delimiter, content, names)).items())
    )
    headings, known = _headings(rows, delimiter, filled, content, names)
    data = {line: row for line, row in rows.items() if line > max(headings, default=-1)}
    if not data:
        raise InputError(f"no row of numbers below its header; {content.advice}")
    wide = [line for line, row in headings.items() if len(row) > max(filled)]
    line = max(wide, key=lambda line: (line in known, line), default=min(data))
    header = headings.get(line, [])
    if not wide and delimiter == ",":
        for above, row in known.items():
            if _ONE_NAME.fullmatch(row[0]):  # one name above "3,5": a decimal comma
                joined = {start: [",".join(cells)] for start, cells in data.items()}
                return Layout(";", 1, row[:1], above, joined, [0])
    width = len(header) or Counter(map(len, data.values())).most_common(1)[0][0]
    return Layout(delimiter, width, header, line, data, [i for i in filled if i < width])
