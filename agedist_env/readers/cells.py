"""Single cells: what they look like, and the numbers in them however those are spelled."""

import re
import unicodedata
from collections.abc import Collection

from agedist_env.support.errors import show, warn

_NUMBER = re.compile(r"[-+−]?(\d[\d\s'’.,]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}((\1\d{3})+|(\1\d{3})*(?!\1)[.,]\d+)")  # by marks

NOT_A_NUMBER = "is not a number; correct or remove the row"


class CellError(Exception):
    """A fault in one cell. The table looks up its line, by `row` or else by the cell's text."""

    def __init__(self, cell: str, advice: str, row: int | None = None) -> None:
        super().__init__(f"{show(cell)} {advice}")
        self.cell, self.row = cell, row


def clean(cell: str) -> str:
    """A cell without padding, invisible marks or the apostrophe that forces text in Excel."""
    return unicodedata.normalize("NFKC", cell).strip().strip("\ufeff\u200b\x1a").lstrip("'")


def is_comment(cell: str) -> bool:
    """Whether a line that starts with `cell` is a comment, unlike a spreadsheet's #N/A."""
    return cell.startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|##+", cell)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def words_of(name: str) -> set[str]:
    """The words of a column's name, in lower case. `rxTime2` has rxtime2, rx and time."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return {*re.findall(r"[^\W_]+", name.lower()), *re.findall(r"[^\W\d_]{2,}", parted.lower())}


def _ungrouped(text: str) -> str:
    """Without the marks between thousands that cannot be decimal marks, as in 1,200.5."""
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped[1], "") if grouped else _GROUPING.sub("", text)


def require_clear_marks(cells: Collection[str]) -> str | None:
    """Refuse a 1,500 or 1.500 that the other cells do not explain. If all are such, one of them."""
    texts = {cell: clean(cell) for cell in cells}
    doubtful = [cell for cell, text in texts.items() if _THOUSANDS_OR_DECIMALS.fullmatch(text)]
    others = " ".join(
        _ungrouped(text) for text in texts.values() if not _THOUSANDS_OR_DECIMALS.fullmatch(text)
    )
    if len(doubtful) > 1 and not others:
        return doubtful[0]
    unexplained = {mark for mark in ".," if mark not in others}
    for cell in doubtful:
        if texts[cell][-4] in unexplained:
            raise CellError(cell, "may hold thousands or decimals; write it without the mark")
    return None


def warn_of_decimals(cell: str) -> None:
    warn(f"a file has three digits after every mark, as in {cell}; read as decimals")


def plain_number(cell: str) -> str:
    """A number as Python spells it. A point or a comma is the decimal mark."""
    return _ungrouped(clean(cell).replace("−", "-")).replace(",", ".")


def numbers(cells: Collection[str]) -> list[float]:
    """The numbers in the cells of one column."""
    if doubtful := require_clear_marks(cells):
        warn_of_decimals(doubtful)
    return [number(cell) for cell in cells]


def number(cell: str) -> float:
    text = plain_number(cell)
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise CellError(cell, NOT_A_NUMBER) from None
