"""Single cells: what they look like, and the numbers in them however those are spelled."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np

from agedist_env.support.arrays import Floats
from agedist_env.support.errors import show, warn

NOT_A_NUMBER = "is not a number; correct or remove the row"
TRUTH_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}

_NUMBER = re.compile(r"[-+−]?(\d[\d\s'’.,]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")  # for a terminal
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)")
# A point or a comma surely parts thousands if it comes again, or if the other mark follows.
_MARK_BETWEEN_THOUSANDS = re.compile(
    r"-?[1-9]\d{0,2}([.,])\d{3}((\1\d{3})+|(\1\d{3})*(?!\1)[.,]\d+)"
)


class CellError(Exception):
    """A fault in one cell, before its line is known.

    Whoever holds the rows finds the line: from `row`, counted from 0, or else from the cell's text.
    """

    def __init__(self, cell: str, advice: str, row: int | None = None) -> None:
        super().__init__(f"{show(cell)} {advice}")
        self.cell = cell
        self.row = row


def clean(cell: str) -> str:
    """A cell without padding, invisible marks or the apostrophe that forces text in Excel."""
    if "\x1b" in cell:
        cell = _COLOUR_CODE.sub("", cell)
    return unicodedata.normalize("NFKC", cell).strip().strip("\ufeff\u200b\x1a").lstrip("'")


def is_comment(cell: str) -> bool:
    """Whether a line that starts with `cell` is a comment, unlike a spreadsheet's #N/A."""
    return cell.startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|##+", cell)


def is_number(cell: str) -> bool:
    """Whether a clean cell is meant as a number. `number` may still refuse its spelling."""
    return _NUMBER.fullmatch(cell) is not None


def binary_digits(cell: str) -> str | None:
    """The 0s and 1s that a cell spells, as in `1.0`, `true` or `0110`; None for anything else."""
    text = clean(cell).lower()
    if re.fullmatch(r"[01]([.,]0+(e[-+]?0+)?)?", text):
        return text[0]
    return text if re.fullmatch(r"[01]+", text) else TRUTH_WORDS.get(text)


def _without_thousands_marks(text: str) -> str:
    """`text` without the marks that cannot be decimal marks, as the comma in 1,200.5."""
    if grouped := _MARK_BETWEEN_THOUSANDS.fullmatch(text):
        return text.replace(grouped[1], "")
    return _SPACE_BETWEEN_THOUSANDS.sub("", text)


def check_decimal_marks(cells: Collection[str], warns: bool = True) -> None:
    """Refuse a 1,500 or 1.500, unless the column's other cells use that mark for decimals.

    If all the cells are like it they are read as decimals, with a warning if `warns`.
    """
    doubtful = [cell for cell in cells if _THOUSANDS_OR_DECIMALS.fullmatch(clean(cell))]
    if not doubtful:
        return
    plain = set(cells) - set(doubtful)
    if len(doubtful) > 1 and not plain:
        if warns:
            warn(f"a file has three digits after every mark, as in {doubtful[0]}; read as decimals")
        return
    known_marks = set("".join(_without_thousands_marks(clean(cell)) for cell in plain))
    for cell in doubtful:
        if clean(cell)[-4] not in known_marks:
            raise CellError(cell, "may hold thousands or decimals; write it without the mark")


def plain_number(cell: str) -> str:
    """A number as Python spells it. A point or a comma is the decimal mark."""
    return _without_thousands_marks(clean(cell).replace("−", "-")).replace(",", ".")


def number(cell: str) -> float:
    """The number in a cell, where 50% is 0.5."""
    text = plain_number(cell)
    if "_" in text:  # Python would read 10_30 as 1030
        raise CellError(cell, NOT_A_NUMBER)
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise CellError(cell, NOT_A_NUMBER) from None


def plain_floats(cells: Collection[str]) -> Floats | None:
    """The numbers in many cells, quickly. None unless all are spelled as Python spells them."""
    if "_" in "".join(cells):
        return None
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def numbers(cells: Collection[str]) -> Floats:
    """The numbers in all the cells of one column."""
    distinct = dict.fromkeys(cells)
    check_decimal_marks(distinct)
    parsed = {cell: number(cell) for cell in distinct}
    return np.array([parsed[cell] for cell in cells])
