"""Logs: lines of free text with values among the words, as ping, tcpdump and loggers write them.

A log is read as a table. Each word is a cell, without the brackets or quotes around it, and
`key=value` or `key: value` names a cell. A typical line gives the columns. Lines of another kind,
such as a banner, a report of a failure or the statistics at the end, are skipped.
"""

import csv
import re
from collections import Counter
from typing import NamedTuple

from agedist_env.readers.columns.layouts import ColumnKind, TableLayout, folded, names_among
from agedist_env.readers.text import timestamps
from agedist_env.readers.text.cells import clean, is_comment, is_number

FAILURE = re.compile(
    r"(?<![\w/.-])(?<!\bno )(?<!\b0 )"
    r"(time[d ]* ?out|unreachable|no (answer|reply|response|ack)|not received|exceeded"
    r"|lost|drop(ped)?|fail(ed|ure)?|missed|nack|error)\b"
    r"(?! 0\b|[\"']?\s*[=:]\s*[-\d\"'nf]|[/.-]\w)",
    re.IGNORECASE,
)
"""Words that say that nothing got through, unless they only name a field as in `lost=0`.

Only lines that have a delivery's fields need them. `Wording.falls_short_of` knows the others.
"""

_NUMBER = r"[-+]?(?:\d{1,3}(?:,\d{3}){2,}|\d+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"
_UNIT_OF_TIME = r" (?:[mnuµμ]?s|sec|min)\b(?![=:])"  # stays in the cell, which is then no number
_END_OF_VALUE = r"""[\])}"']+[:,;|]?|[.:,;|]?(?=\s|$)|[;|]|,(?=\D)"""
_CELL = re.compile(  # perhaps a key, perhaps a bracket or quote, and then a whole value or a word
    r"""(?:[{\[("']*(?P<key>[^\W\d](?:[\w.-]|:(?=[^\W\d]))*)["']?(?:=|<(?=\d)|:(?=[-\d"'])))?"""
    r"""(?P<bracket>[\[(]\s*|["'*])?"""
    rf"(?:(?P<value>(?>{timestamps.IN_A_LINE}|{_NUMBER}(?:{_UNIT_OF_TIME})?))(?:{_END_OF_VALUE})"
    r"|(?P<word>(?:[^\s,;|\]]|(?<=\d),(?=\d))+\]?:?))"  # never half of 12,5
)
_NUMBER_WITH_UNIT = re.compile(r"-?[\d.,]+[^\W\d]+")
# Names with digits, addresses, paths and bytes such as FF are data, and no part of the wording.
_PLAIN_WORD = re.compile(r"(?<![\w/.])(?!(?:[a-f]{2})+\b)[^\W\d]+(?![\w/]|\.\w)")
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")
_AS_ONES = str.maketrans("0123456789", "1" * 10)
_MOST_NUMBERS_OF_A_FAILURE = 4  # such as its time, its size, the packet and a code
_REMEMBERED_LINES = 4096
_PUNCTUATION = "[](){}\"':=@"
_STAMPED = re.compile(rf"(?>{timestamps.IN_A_LINE}|\d+\.\d+) *([\t|;]|,\D)")
_COMMA_IN_FIRST_TIMESTAMP = re.compile(r"[^,]*\d:\d\d:\d\d,\d+\]? ")


class Cell(NamedTuple):
    """One word of a line, or a timestamp of several."""

    text: str
    key: str  # from `key=text`, `key: text`, or a word before it that the user asked for
    is_bracketed: bool
    is_value: bool  # a number or a timestamp

    @property
    def sort(self) -> tuple[bool, bool, bool]:
        """What stays the same from line to line at one position."""
        return self.is_value, self.is_bracketed, self.is_value and ":" in self.text


def split_line(line: str, names: set[str]) -> list[Cell]:
    """The cells of a line. A word among `names` is a key even without `=` or `:` after it.

    A value of several words is repeated for each, so that positions count words.
    """
    cells: list[Cell] = []
    key_before = ""
    for key, bracket, value, word in _CELL.findall(line):
        text = value or word.strip(_PUNCTUATION)
        is_bracketed = bracket.startswith(("[", "("))
        name = (key or key_before) if text else key
        cell = Cell(text, name.casefold(), is_bracketed, bool(value))
        cells += [cell] * (len(value.split()) or 1)
        if word == "=" and len(cells) > 1:
            key_before = cells[-2].text
        elif word and not key and (word[-1] in ":=" or text.casefold() in names):
            key_before = text if text[:1].isalpha() else ""
        else:
            key_before = ""
    return cells


def plain_words(text: str) -> frozenset[str]:
    """The words of a text that are language, and not data."""
    return frozenset(_PLAIN_WORD.findall(text.casefold()))


class Wording(NamedTuple):
    """What lines of one kind have in common."""

    keys: frozenset[str]  # those of their numbers
    words: frozenset[str]
    is_brief: bool  # in numbers, as a report of a failure is

    @classmethod
    def of(cls, cells: list[Cell]) -> "Wording":
        """The wording of one line."""
        numbers = {c for c in cells if c.is_value or _NUMBER_WITH_UNIT.fullmatch(c.text)}
        keys = frozenset(cell.key.translate(_WITHOUT_DIGITS) for cell in numbers if cell.key)
        text = " ".join(f"{cell.key} {cell.text}" for cell in cells if cell not in numbers)
        return cls(keys, plain_words(text), len(numbers) <= _MOST_NUMBERS_OF_A_FAILURE)

    def falls_short_of(self, delivery: "Wording") -> bool:
        """Whether this has words of its own in place of half or more of a delivery's fields.

        What never arrived cannot be measured, so that is how a failure looks in any language.
        """
        lacks_fields = 2 * len(delivery.keys - self.keys) >= len(delivery.keys) > 0
        return lacks_fields and self.is_brief and not self.words <= delivery.words


class Log:
    """A log's layout, and how to find the columns of its typical `line` in any other."""

    def __init__(self, layout: TableLayout, line: str, chosen: list[str], kind: ColumnKind):
        self.layout = layout
        self._names = names_among(chosen)
        self._by_position = any(chosen) and not self._names
        self._typical = split_line(clean(line), self._names)
        self._usual = Wording.of(self._typical)
        self._skips_failures = kind.is_of_deliveries
        # If the typical line has a word such as "error", then that word is no news.
        self._heeds_words = kind.is_of_deliveries and not FAILURE.search(line)
        self._known: dict[str, tuple[Wording, bool]] = {}

    def row(self, line: str, columns: list[int]) -> tuple[list[str], Wording] | None:
        """The line's cells in `columns` and its wording, or None if it is another kind of line."""
        line = clean(line)
        cells = split_line(line, self._names)
        found = [self._find(cells, column) for column in columns]
        if found[0] is None or is_comment(line):
            return None
        # Most lines differ from an earlier one only in their digits, and need no second look.
        template = line.translate(_AS_ONES)
        known = self._known.get(template) or (Wording.of(cells), bool(FAILURE.search(template)))
        if len(self._known) < _REMEMBERED_LINES:
            self._known[template] = known
        wording, has_failure_word = known
        if has_failure_word and self._heeds_words and FAILURE.search(line):
            return None
        if len(self._usual.keys) > 1 and not self._usual.keys & wording.keys:
            return None  # it has a timestamp, but none of the fields
        is_failure = self._skips_failures and wording.falls_short_of(self._usual)
        if is_failure and _is_value(found[0]):  # a faulty value is for the parser to refuse
            return None
        return [text or "" for text in found], wording

    def cells(self, line: str) -> list[str]:
        """The line's cells in all the columns."""
        cells = split_line(clean(line), self._names)
        return [self._find(cells, column) or "" for column in range(self.layout.width)]

    def _find(self, cells: list[Cell], column: int) -> str | None:
        model = self._typical[column]
        if model.key and not self._by_position:
            return next((cell.text for cell in cells if cell.key == model.key), None)
        if column < len(cells) and cells[column].sort == model.sort:
            return cells[column].text
        # A line that differs from the typical one only in this value is a row, and never a title.
        # Its value is then read in its own form, or refused.
        places = [i for i, cell in enumerate(self._typical) if cell is model]
        around = _outline(self._typical[: places[0]] + self._typical[places[-1] + 1 :])
        end = len(cells) - (len(around) - places[0])
        text = " ".join(dict.fromkeys(cell.text for cell in cells[places[0] : max(end, 0)]))
        is_row = around and around == _outline(cells[: places[0]] + cells[end:])
        return text if is_row and re.fullmatch(r"\W?\d\S*|.*\d:\d\d.*", text) else None


def _outline(cells: list[Cell]) -> list[str]:
    return [cell.key if cell.is_value else cell.text.translate(_WITHOUT_DIGITS) for cell in cells]


def find_log(lines: list[str], kind: ColumnKind, chosen: list[str]) -> Log | None:
    """The log that starts with `lines`, or None if they are a table."""
    if not re.search(r"[^\W\d]|[\[(]", "".join(lines)):
        return None  # nothing but numbers
    names = names_among(chosen)
    texts = {number: clean(line) for number, line in enumerate(lines)}
    texts = {number: text for number, text in texts.items() if text and not is_comment(text)}
    split = {number: split_line(text, names) for number, text in texts.items()}
    split = {number: cells for number, cells in split.items() if any(c.is_value for c in cells)}
    # A time and then a message with fields is a log, even if a delimiter parts the two.
    has_fields = kind.is_of_deliveries and chosen == ["1"] and any("=" in lines[n] for n in split)
    is_stamped = has_fields and all(_STAMPED.match(lines[number]) for number in split)
    if not (is_stamped or _is_log(lines, split, names)):
        return None
    line = _typical_line(lines, split, chosen, kind)
    headings = [lines[above] for above in range(line) if above not in split]
    if any(_is_header(heading, lines[line]) for heading in headings):
        return None

    typical = split[line]
    # Of a value that is repeated for each of its words, only the first counts as a column.
    firsts = [i for i, cell in enumerate(typical) if i == 0 or cell is not typical[i - 1]]
    value_columns = [i for i in firsts if kind.is_value(typical[i].text)]
    header = [cell.key if i in firsts else "" for i, cell in enumerate(typical)]
    alike = [number for number, cells in split.items() if _shape(cells) == _shape(typical)]
    first_rows = {number: [cell.text for cell in split[number]] for number in alike}
    layout = TableLayout(len(typical), header, line, first_rows, value_columns)
    return Log(layout, lines[line], chosen, kind)


def _shape(cells: list[Cell]) -> tuple[object, ...]:
    """Where a line's values stand, and their keys."""
    return tuple((i, cell.key, cell.sort) for i, cell in enumerate(cells) if cell.is_value)


def _typical_line(
    lines: list[str], split: dict[int, list[Cell]], chosen: list[str], kind: ColumnKind
) -> int:
    """The first line of the commonest shape, among those that have what the user asked for."""
    wanted = folded(chosen[0]) if chosen else ""

    def has_wanted(cells: list[Cell]) -> bool:
        places = ((str(number), cell.key) for number, cell in enumerate(cells, 1) if cell.is_value)
        return any(wanted in place for place in places)

    candidates = [number for number, cells in split.items() if has_wanted(cells)] or list(split)
    successes = [number for number in candidates if not FAILURE.search(lines[number])]
    if len(successes) > 1:
        candidates = successes
    shapes = Counter(_shape(split[number]) for number in candidates)
    counts = {number: shapes[_shape(split[number])] for number in candidates}
    wordings = {number: Wording.of(split[number]) for number in candidates}
    candidates.sort(key=lambda number: (-counts[number], -len(wordings[number].keys)))
    commonest = wordings[candidates[0]]
    # On a bad link, failures are the commonest lines. Fuller ones are then the deliveries, if they
    # recur and name the packet by the same key, or are too many for a banner or statistics.
    for number in candidates if kind.is_of_deliveries else []:
        keys = wordings[number].keys
        is_fuller = commonest.falls_short_of(wordings[number]) and len(keys - commonest.keys) > 1
        least = 2 if keys & commonest.keys else max(2, len(candidates) / 5)
        if is_fuller and counts[number] >= least:
            return number
    return candidates[0]


def _is_log(lines: list[str], split: dict[int, list[Cell]], names: set[str]) -> bool:
    """Whether most lines with values are free text, and no delimiter makes a table of them."""

    def most(count: int) -> bool:
        return 2 * count > len(split)

    if not most(sum(map(_is_free_text, split.values()))):
        return False
    texts = [lines[number] for number in split]
    if most(sum(f"{name}=" in text.casefold() for text in texts for name in names)):
        return True
    return not any(most(sum(_has_value_cell(text, mark) for text in texts)) for mark in ";\t|,")


def _is_free_text(cells: list[Cell]) -> bool:
    """Whether a line holds more than the plain values and the one label of a table's row."""
    values = [cell for cell in cells if cell.is_value]
    words = [cell for cell in cells if not cell.is_value and re.search(r"[^\W\d]", cell.text)]
    if any(cell.key or cell.is_bracketed for cell in values) or len(words) > 1:
        return True
    stamps = [cell.text for cell in values if ":" in cell.text]
    has_month_name = any(re.search(r"[a-z]{2}", stamp) for stamp in stamps)
    has_more = len({cell.text for cell in cells}) > 1
    return bool(stamps and words) or (has_month_name and has_more)


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line.strip("\r\n ")], delimiter=delimiter, skipinitialspace=True))
    return [clean(cell) for cell in row]


def _is_header(line: str, row: str) -> bool:
    """Whether `line` has a name for each cell of `row`, which makes the file a table."""
    for delimiter in ";\t|, ":
        header = _cells(line.lstrip("#% "), delimiter)
        extra_cells = len(_cells(row, delimiter)) - len(header)
        is_from_r = extra_cells == 1 and line.startswith('"')  # its rows start with a label
        if delimiter == " ":
            is_sentence = re.search(r"[.:,]( |$)", line.strip()) is not None
        else:
            is_sentence = all(len(name.split()) > 3 for name in header)
        if len(header) > 1 and (extra_cells == 0 or is_from_r) and not is_sentence:
            return True
    return False


def _has_value_cell(line: str, delimiter: str) -> bool:
    """Whether `delimiter` parts a line into cells of which one is a whole number or timestamp."""
    if delimiter not in line or (delimiter == "," and _COMMA_IN_FIRST_TIMESTAMP.match(line)):
        return False
    return any(map(_is_value, _cells(line, delimiter)))


def _is_value(text: str) -> bool:
    return is_number(text) or timestamps.is_timestamp(text)
