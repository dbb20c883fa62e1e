"""Saying what was read, so that a user can see a misreading at a glance."""

import logging
from dataclasses import dataclass

LOGGER = logging.getLogger("agedist.readings")
"""Gets each `Reading` at level INFO. The command line prints them."""

NEWEST_FIRST = "reversed, as the newest is first"


@dataclass(frozen=True)
class Reading:
    """What a reader took from a file or an array."""

    source: str  # the file and its column, or the argument's name
    meaning: str  # what the cells were taken for
    rows: int
    first: str  # as written
    last: str
    notes: tuple[str, ...]  # what was skipped, merged or reordered

    def __str__(self) -> str:
        rows = f"{counted(self.rows, 'row')} from {self.first} to {self.last}"
        return "; ".join([f"{self.source} as {self.meaning}: {rows}", *self.notes])


def counted(count: int, noun: str) -> str:
    """`count` with its noun, as in "1 row" and "2,000 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
