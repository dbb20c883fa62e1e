"""Finding the delimiter, the header and the right columns in the first lines of a gap file."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from agedist_env.support.errors import InputError, one_of, show

Rows = dict[int, list[str]]  # by the line on which each starts

_NUMBER = re.compile(r"[-+−]?(\d[\d\s'’.,]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_FAULTY = re.compile(r"[-+]?\d\S*( \w+)?|#.*|nan|-?inf|n/?a|null|none", re.IGNORECASE)
_GAP_WORDS = {"gap", "gaps", "z", "interval", "intervals", "interarrival"}
_WEIGHT_WORDS = {
    *("weight", "weights", "count", "counts", "frequency", "freq", "occurrences"),
    *("p", "pmf", "prob", "probs", "probability", "share", "percent", "cdf", "ccdf"),
}
_CUMULATIVE_WORDS = {"cumulative", "cum", "cdf", "ccdf"}
_LABEL_WORDS = {"id", "index", "row", "time", "timestamp", "date", "t", "seq"}


@dataclass(frozen=True)
class Layout:
    """Where the numbers are. Lines and columns count from 0."""

    delimiter: str
    first_line: int
    width: int
    gap: int
    weight: int | None


def clean(cell: str) -> str:
    """A cell without padding, invisible marks or the apostrophe that forces text in Excel."""
    return unicodedata.normalize("NFKC", cell).strip().strip("\ufeff\u200b\x1a").lstrip("'")


def is_comment(cell: str) -> bool:
    """Whether a line that starts with `cell` is a comment, unlike a spreadsheet's #N/A."""
    return cell.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|##+", cell)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _split(lines: list[str], delimiter: str) -> Rows:
    """The rows that are neither empty nor comments, without their empty last cells."""
    rows, start = Rows(), 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [clean(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not rows and cells[0].startswith("#") and _columns_named(cells, _GAP_WORDS):
            name = cells[0].lstrip("# ")  # a header in a comment, as NumPy writes it
            cells = [name] * bool(name) + cells[1:]
        if cells and not is_comment(cells[0]) and not cells[0].lower().startswith("sep="):
            rows[start] = cells
        start = reader.line_num
    return rows


def _delimiter(lines: list[str]) -> str:
    """The separator that parts the most lines into numbers. A single column gets ';'."""

    def score(delimiter: str) -> int:
        numbered = {i: r for i, r in _split(lines, delimiter).items() if any(map(_is_number, r))}
        parted = [row for i, row in numbered.items() if delimiter in lines[i] or len(row) > 1]
        if delimiter == " ":
            parted = [row for row in parted if len(row) > 1 and _is_number(row[-1])]
        if delimiter == "," and all(re.fullmatch(r"\d+,0+", ",".join(row)) for row in parted):
            return 0  # decimal commas: weights cannot all be zero
        return len(parted) if 2 * len(parted) >= len(numbered) else 0

    return max(";\t|, ", key=score)


def _columns_named(header: list[str], words: set[str]) -> list[int]:
    return [i for i, name in enumerate(header) if words & set(re.findall(r"[^\W_]+", name.lower()))]


def _chosen(name: str, header: list[str], width: int) -> int:
    names = [" ".join(cell.casefold().split()) for cell in header]
    wanted = " ".join(clean(name).casefold().split())
    if names.count(wanted) > 1:
        raise InputError(f"the header has two columns named {name!r}; give the column's number")
    if wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    return names.index(one_of("column", wanted, names or [str(i + 1) for i in range(width)]))


def _are_probabilities(cells: list[str]) -> bool:
    try:
        shares = [float(cell.replace(",", ".").replace("%", "e-2")) for cell in cells]
    except ValueError:
        return False
    return abs(sum(shares) - 1) <= 0.01 and len(shares) > 1


def _pick(
    header: list[str], rows: list[list[str]], numeric: list[int], width: int, names: list[str]
) -> tuple[int, int | None]:
    """The gap's column and the weight's, where the user or the file leaves no doubt."""
    if len(names) == 2:
        weight = _chosen(names[1], header, width) if names[1].strip() else None
        return _chosen(names[0], header, width), weight
    named = _columns_named(header, _GAP_WORDS)
    weights = _columns_named(header, _WEIGHT_WORDS)
    labels = _columns_named(header, _LABEL_WORDS) + [i for i, x in enumerate(header) if not x]
    gaps = [i for i in numeric if i not in weights and (i in named or i not in labels)]
    if names:
        gaps = [_chosen(names[0], header, width)]
    elif not header and width == 2 and _are_probabilities([row[-1] for row in rows]):
        return 0, 1
    weights = [i for i in weights if i not in gaps]
    if len(gaps) == 1 and not weights:
        return gaps[0], None
    # Beside times or other numbers, a column named like a weight may be just another measurement.
    others = [i for i in {*numeric, *labels} - {*gaps, *weights} if any(header[i : i + 1])]
    if len(gaps) == len(weights) == 1 and not others + _columns_named(header, _CUMULATIVE_WORDS):
        return gaps[0], weights[0]
    listed = show(header) if header else f"1 to {width}"
    raise InputError(
        f"it is unclear what the columns {listed} hold; end the path with '#GAP,' for observed "
        "gaps or '#GAP,WEIGHT' for a table, giving columns by name or number"
    )


def _cells(row: list[str], columns: list[int]) -> list[str]:
    return [row[i] if i < len(row) else "" for i in columns]


def _headings(rows: Rows, numeric: list[int], names: list[str]) -> tuple[Rows, Rows]:
    """The titles and headers above the data, and those of them that name a gap column.

    A faulty first row of data must not pass for a header. So once there is a heading, a row with
    a digit in it is data unless a heading follows.
    """
    headings: Rows = {}
    known: Rows = {}
    wanted = {name.strip().casefold() for name in names if not name.strip().isdecimal()}
    for line, row in rows.items():
        cells = _cells(row, numeric)
        if all(map(_is_number, cells)):
            break
        if any(_is_number(cell) or _FAULTY.fullmatch(cell) for cell in cells):
            continue
        if _columns_named(row, _GAP_WORDS) or wanted & {cell.casefold() for cell in row}:
            known[line] = row
        if line in known or not (headings and re.search(r"\d", "".join(row))):
            headings[line] = row
    return headings, known


def find_layout(lines: list[str], names: list[str]) -> Layout:
    """The layout of a file that starts with `lines`; `names` are the columns the user chose."""
    delimiter = _delimiter(lines)
    rows = _split(lines, delimiter)
    counts = Counter(i for row in rows.values() for i, cell in enumerate(row) if _is_number(cell))
    if not counts:
        raise InputError("no numbers near its start; give one gap on each line")
    numeric = sorted(i for i, count in counts.items() if 2 * count > max(counts.values()))
    headings, known = _headings(rows, numeric, names)
    data = {line: row for line, row in rows.items() if line > max(headings, default=-1)}
    if not data:
        raise InputError("no row of numbers below its header; give one gap on each line")
    wide = [line for line, row in headings.items() if len(row) > max(numeric)]
    line = max(wide, key=lambda line: (line in known, line), default=min(data))
    header = headings.get(line, [])
    if not wide and delimiter == "," and any(" " not in row[0] for row in known.values()):
        return Layout(";", min(data), 1, 0, None)  # one name above "3,5": a decimal comma
    width = len(header) or Counter(map(len, data.values())).most_common(1)[0][0]
    try:
        columns = _pick(header, list(data.values()), numeric, width, names)
    except InputError as error:
        raise InputError(f"line {line + 1}: {error}") from None
    return Layout(delimiter, min(data), width, *columns)
