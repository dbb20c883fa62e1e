"""A table of text, in no format yet."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

_INVISIBLE = ("Cc", "Cs", "Zl", "Zp")  # Unicode's controls, surrogates and line breaks
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")  # turn text around


def one_line(text: str) -> str:
    """`text`, with an escape such as \\n for each character that would act instead of showing."""

    def shown(character: str) -> str:
        acts = (
            unicodedata.category(character) in _INVISIBLE
            or unicodedata.bidirectional(character) in _REORDERING
        )
        return character.encode("unicode_escape").decode() if acts else character

    return "".join(map(shown, text))


class Cell(NamedTuple):
    """What one place in a table holds.

    Attributes:
        text: A name or a figure.
        detail: Its description or its interval, which is set smaller where a format allows.
        is_strong: Whether it is set in bold.
    """

    text: str = ""
    detail: str = ""
    is_strong: bool = False


class Column(NamedTuple):
    """A column's heading, and whether it holds words (aligned left) or figures (aligned right)."""

    heading: str
    is_words: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of cells. Its texts are not escaped, and may be any names of a user's.

    Attributes:
        unranked: Rows that stand apart, below the others.
        notes: Sentences that say how to read it.
    """

    columns: list[Column]
    rows: list[list[Cell]]
    unranked: list[list[Cell]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def only(self, places: Sequence[int]) -> "Table":
        """The columns at these places, without the notes."""
        return replace(
            self,
            columns=[self.columns[place] for place in places],
            rows=[[row[place] for place in places] for row in self.rows],
            unranked=[[row[place] for place in places] for row in self.unranked],
            notes=[],
        )

    def split(self, most: int) -> list["Table"]:
        """Even parts with at most so many columns of figures, each after all the columns of words.

        A part leaves out the rows that have no figure in it.
        """
        words = [place for place, column in enumerate(self.columns) if column.is_words]
        figures = [place for place in range(len(self.columns)) if place not in words]
        if not figures:
            return []
        size = math.ceil(len(figures) / math.ceil(len(figures) / most))

        def filled(rows: list[list[Cell]]) -> list[list[Cell]]:
            return [row for row in rows if any(cell.text for cell in row[len(words) :])]

        starts = range(0, len(figures), size)
        parts = [self.only([*words, *figures[start : start + size]]) for start in starts]
        return [replace(p, rows=filled(p.rows), unranked=filled(p.unranked)) for p in parts]


UNRANKED = "Not ranked"
"""The heading of a table's `unranked` rows."""
