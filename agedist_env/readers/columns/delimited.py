"""Finding the delimiter and the header of a table, such as a CSV file, in its first lines.

A comma in a time, as in 08:00:00,125, may start a fraction or the next cell. A zone after it or a
header settles which. So do leading zeros, if the time stands alone. Otherwise it is refused.
"""

import csv
import re
from collections import Counter
from collections.abc import Set

from agedist_env.readers.columns import layouts
from agedist_env.readers.columns.column_names import words_of
from agedist_env.readers.columns.layouts import ColumnKind, Rows, TableLayout, cell_at, folded
from agedist_env.readers.text import timestamps
from agedist_env.readers.text.cells import clean, is_comment, is_number
from agedist_env.support.errors import InputError, show

_DELIMITERS = ";\t|, "  # the earlier wins a tie
_ONE_COLUMN = ";"  # a delimiter that leaves decimal commas and dates whole

_FAULTY_VALUE = re.compile(
    r"[^\w(\[]?\d\S*( \w+)?|#.*|na[nt]|-?inf(inity)?|n/?a|null|none", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=:]{3,}|(in )?(slots?|[mnuμ]?s|secs?|seconds|min|utc|bytes|dbm?|counts?)",
    re.IGNORECASE,
)
_ONE_NAME = re.compile(r"\S+( ?[(\[].*)?")  # perhaps with its unit, and unlike a title
_TWO_NAMES = re.compile(r"[^,]*,[^,\s][^,]*")
# A zone, AM or PM after the digits shows that they are no cell of their own.
_SURE_FRACTION = re.compile(
    rf"(\d:\d\d:\d\d|T\d{{6}}),(?=\d+ ?(?:[AaPp][Mm]|{timestamps.ZONE})(?![\w:./-]))"
)


def find_layout(lines: list[str], kind: ColumnKind, chosen: list[str]) -> tuple[TableLayout, str]:
    """The layout and delimiter of the table that starts with `lines`.

    `chosen` are the columns that the user gave, if any.
    """
    names = layouts.names_among(chosen)
    delimiter = _best_delimiter(lines, kind, any(chosen))
    rows, comments = _split(lines, delimiter)
    value_columns = _value_columns(rows, kind)
    rows |= _commented_header(comments, rows, delimiter, kind, names)
    rows = dict(sorted(rows.items()))

    headings, telling = _headings(rows, delimiter, value_columns, kind, names)
    data = {line: row for line, row in rows.items() if line > max(headings, default=-1)}
    if not data:
        raise InputError(f"no row of numbers below its header; {kind.advice}")
    if _is_pandas_header(data, kind):
        line = min(data)
        headings = {line: data.pop(line)}
    elif headings and _has_row_labels(headings[max(headings)], data, lines):
        line = max(headings)
        headings = {line: ["", *headings[line]]}

    usual_width = Counter(map(len, data.values())).most_common(1)[0][0]
    # One cell above several is a title, unless their delimiter may be a mark within a number.
    least = max(*value_columns, int(usual_width > 1 and delimiter not in ", ")) + 1
    wide_enough = [line for line, row in headings.items() if len(row) >= least]
    if not wide_enough and delimiter == ",":
        for line, row in telling.items():
            if len(row) > 1:
                _refuse_doubtful_fractions(data, row, kind, any(chosen))
            if _ONE_NAME.fullmatch(row[0]):  # one name above "3,5", which has a decimal comma
                joined = {start: [",".join(cells)] for start, cells in data.items()}
                return TableLayout(1, row[:1], line, joined, [0]), _ONE_COLUMN
    header_line = max(wide_enough, key=lambda line: (line in telling, line), default=min(data))
    header = headings.get(header_line, [])
    if delimiter == ",":
        _refuse_doubtful_fractions(data, header, kind, any(chosen))
    width = len(header) or usual_width
    value_columns = [column for column in value_columns if column < width]
    return TableLayout(width, header, header_line, data, value_columns), delimiter


def _split(lines: list[str], delimiter: str) -> tuple[Rows, Rows]:
    """The rows that are not empty, without their empty last cells; and apart, the comments."""
    rows = Rows()
    comments = Rows()
    start = 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [clean(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and is_comment(cells[0]):
            comments[start] = cells
        elif cells and not cells[0].lower().startswith("sep="):  # that line is for Excel
            rows[start] = cells
        start = reader.line_num
    return rows, comments


def _with_values(rows: Rows, kind: ColumnKind) -> Rows:
    return {line: row for line, row in rows.items() if any(map(kind.is_value, row))}


def _value_columns(rows: Rows, kind: ColumnKind) -> list[int]:
    """The columns with over half as many values as the fullest one."""
    counts = Counter(
        column for row in rows.values() for column, cell in enumerate(row) if kind.is_value(cell)
    )
    if not counts:
        raise InputError(f"no numbers near its start; {kind.advice}")
    return sorted(column for column, count in counts.items() if 2 * count > max(counts.values()))


def _best_delimiter(lines: list[str], kind: ColumnKind, is_chosen: bool) -> str:
    """The delimiter that parts the most lines into values."""

    def lines_parted(delimiter: str) -> int:
        rows = _with_values(_split(lines, delimiter)[0], kind)
        parted = [row for line, row in rows.items() if delimiter in lines[line] or len(row) > 1]
        if delimiter == " ":
            parted = [row for row in parted if _are_columns(row, kind, is_chosen)]
        if delimiter == "," and parted and _are_single_values(parted):
            above = lines[min(rows) - 1] if min(rows) else ""
            if not _TWO_NAMES.fullmatch(above.strip()):
                return 0
        return len(parted) if 2 * len(parted) >= len(rows) else 0

    return max(_DELIMITERS, key=lines_parted)


def _are_single_values(rows: list[list[str]]) -> bool:
    """Whether rows that were parted at commas are really one number or timestamp each."""
    is_timestamp = timestamps.is_timestamp
    if all(is_timestamp(", ".join(row)) and not is_timestamp(row[0]) for row in rows):
        return True  # Mar 1, 2025 08:00
    if not all(
        re.fullmatch(r"(-?\d+|.*\d:\d\d:\d\d|\d{8}T\d{6}),\d+", ",".join(row)) for row in rows
    ):
        return False
    # Nobody writes a column of nothing but 0, or a number as 05. Those are decimals.
    decimals = [row[-1] for row in rows]
    return not "".join(decimals).strip("0") or any(re.match(r"0\d", part) for part in decimals)


def _are_columns(words: list[str], kind: ColumnKind, is_chosen: bool) -> bool:
    """Whether words parted by spaces are columns, and neither a sentence nor one timestamp.

    They may end in text only if the user has chosen a column.
    """
    last = words[-1]
    if len(words) == 1 or "\t" in words[0] or timestamps.is_timestamp(" ".join(words)):
        return False
    if timestamps.CLOCK_PART.fullmatch(last) or timestamps.ZONE_PART.fullmatch(last):
        return False
    return kind.is_value(last) or (is_chosen and not _UNIT.fullmatch(last))


def _commented_header(
    comments: Rows, rows: Rows, delimiter: str, kind: ColumnKind, names: Set[str]
) -> Rows:
    """The last comment above the values that names their columns, as NumPy and MATLAB write it."""
    data = _with_values(rows, kind)
    width = max(map(len, data.values()))
    for line in sorted((line for line in comments if line < min(data)), reverse=True):
        first, *rest = comments[line]
        cells = [first.lstrip("#% "), *rest]
        if not cells[0] and (delimiter == " " or len(cells) > width):
            cells = rest  # the comment's mark stands alone, above no column
        if delimiter == " " and len(cells) > width:
            continue  # a sentence
        words = set(kind.words)
        if delimiter != " " and all(map(_ONE_NAME.fullmatch, cells)):
            words |= kind.other_words
        is_telling = any(words & words_of(cell) or folded(cell) in names for cell in cells)
        if is_telling and (line < min(rows) or len(cells) == width > 1):
            return {line: cells}
    return {}


def _headings(
    rows: Rows, delimiter: str, value_columns: list[int], kind: ColumnKind, names: Set[str]
) -> tuple[Rows, Rows]:
    """The titles, headers and units above the data; and those of them that name a wanted column.

    A faulty first row of data must not pass for a heading. So a row that could be one is data,
    unless a heading follows it.
    """
    headings = Rows()
    telling = Rows()
    first_cells = Counter(row[0] for row in rows.values())
    values = {line: [cell_at(row, i) for i in value_columns] for line, row in rows.items()}
    outlines = {_outline(cells) for cells in values.values() if all(map(kind.is_value, cells))}
    has_header = False
    line_below_header = -1  # set once a header is surely no title
    for line, row in rows.items():
        cells = values[line]
        if all(map(kind.is_value, cells)):
            break
        if any(kind.is_value(cell) or _FAULTY_VALUE.fullmatch(cell) for cell in cells):
            continue

        # Dez 31 23:59:57 is no title above Jan 1 00:00:02, though it is no value either.
        is_shaped_like_data = "0" in _outline(cells) and _outline(cells) in outlines
        starts_like_data = first_cells[row[0]] > 1 or is_shaped_like_data
        lacks_value = not all(cells) and (has_header or starts_like_data)
        has_digit = bool(headings) and re.search(r"\d", "".join(row)) is not None
        is_where_data_starts = line == line_below_header or starts_like_data
        has_unit = any(map(_UNIT.fullmatch, cells))
        may_be_data = lacks_value or has_digit or (is_where_data_starts and not has_unit)

        wanted = [cell for cell in row if kind.words & words_of(cell) or folded(cell) in names]
        if wanted and not lacks_value:
            telling[line] = row
        if line in telling or _are_units(row, max(value_columns) + 1) or not may_be_data:
            headings[line] = row
            has_header |= all(cells)
            if all(cells) and delimiter != " " and any(map(_ONE_NAME.fullmatch, wanted)):
                line_below_header = line + 1
    return headings, telling


def _outline(cells: list[str]) -> str:
    """The cells with a 0 for each number and an a for each word."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", " ".join(",".join(cells).split())))


def _are_units(row: list[str], width: int) -> bool:
    """Whether a row is a line of units below the header, where a dash stands for no unit."""
    are_units = all(cell in ("", "-") or _UNIT.fullmatch(cell) for cell in row)
    return are_units and (len(row) > 1 or (row == ["-"] and width > 1))


def counts_from(first: int, cells: list[str]) -> bool:
    """Whether `cells` are `first`, `first` + 1 and so on, and nothing else."""
    return cells == [str(number) for number in range(first, first + len(cells))]


def _is_pandas_header(data: Rows, kind: ColumnKind) -> bool:
    """Whether the first row of `data` is surely a header that numbers the columns from 0.

    pandas writes that for columns without names. The row is surely no data if one of its cells is
    of another sort than those below it: blank above text, text above values, or 0 above dates.
    """
    first, *below = data.values()
    if not below or "0" not in first or not counts_from(0, first[first.index("0") :]):
        return False
    if first == ["0"] and not kind.may_be_0 and ["0"] not in below:
        return True

    def sort_of(cell: str) -> tuple[bool, bool, bool]:
        is_value = kind.is_value(cell) or timestamps.looks_like_timestamp(cell)
        return bool(cell), is_number(cell), is_value

    return any(
        all(cell_at(row, column) and sort_of(row[column]) != sort_of(name) for row in below)
        for column, name in enumerate(first)
    )


def _has_row_labels(header: list[str], data: Rows, lines: list[str]) -> bool:
    """Whether each row starts with a label that the header has no cell for, as R writes it."""
    if 2 * sum(len(row) == len(header) + 1 for row in data.values()) <= len(data):
        return False
    labels = [row[0] for row in data.values()]
    are_quoted = all(lines[line].startswith('"') for line in [min(data) - 1, *data])
    if are_quoted:
        return len(set(labels)) == len(labels)
    return len(header) > 1 and counts_from(1, labels)


def has_sure_fractions(lines: list[str]) -> bool:
    """Whether a file has times such as 08:00:00,005Z, and no header that names both halves."""
    filled = [line.strip() for line in lines if line.strip()]
    for above, line in zip(["", *filled], filled, strict=False):
        if _SURE_FRACTION.search(line):
            is_header = re.search(r"\d:\d\d|T\d{6}", above) is None
            return not (is_header and above.count(",") == line.count(",") and ", " not in above)
    return False


def with_points(line: str) -> str:
    """`line` with 08:00:00.005Z for 08:00:00,005Z, so that no delimiter can part the time."""
    return _SURE_FRACTION.sub(r"\1.", line)


def _refuse_doubtful_fractions(
    data: Rows, header: list[str], kind: ColumnKind, is_chosen: bool
) -> None:
    """Refuse a table parted at commas if the cells after its times may be fractions of a second.

    `header` is empty if there is none, and `is_chosen` says whether the user gave a column.
    """
    first = next(iter(data.values()))
    if len(header) >= len(first):
        return  # each cell has a name
    for column in range(len(first) - 1):
        times = [cell_at(row, column) for row in data.values()]
        digits = [cell_at(row, column + 1) for row in data.values()]
        joined = [f"{time},{part}" for time, part in zip(times, digits, strict=True)]
        if not kind.is_value(times[0]) or not all(map(str.isdigit, digits)):
            continue
        if not all(map(timestamps.is_timestamp, times + joined)):
            continue
        is_padded = any(re.match(r"0\d", part) for part in digits)
        has_one_width = len(set(map(len, digits))) == 1
        seconds_repeat = len(set(times)) < len(times)
        may_be_fractions = has_one_width and (len(digits[0]) >= 3 or seconds_repeat)
        if header or is_padded or (may_be_fractions and not is_chosen):
            raise InputError(
                f"line {min(data) + 1}: the comma in {show(joined[0])} may start a fraction of a "
                "second or the next cell; for a fraction, write a point or put each time in "
                "quotes, and for a cell, add a header that names every column"
            )
