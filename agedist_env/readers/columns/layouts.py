"""The columns that the first lines of a file show, and choosing among them."""

from collections.abc import Callable, Set
from dataclasses import dataclass

from agedist_env.readers.columns.column_names import words_of
from agedist_env.readers.text.cells import clean, is_number
from agedist_env.support.errors import InputError, one_of, show

Rows = dict[int, list[str]]
"""The cells of some rows, by the line on which each row starts."""


@dataclass(frozen=True)
class ColumnKind:
    """The kind of column that a reader looks for."""

    noun: str  # what one cell holds, for messages
    advice: str  # what to give, if the file has no such column
    words: Set[str]  # those in the names of such columns
    is_value: Callable[[str], bool] = is_number
    other_words: Set[str] = frozenset()  # those that also make a comment of bare names a header
    may_be_0: bool = True  # if not, a first row of 0 is the header that pandas writes
    is_of_deliveries: bool = False  # if so, a line that reports a failure is no row


@dataclass(frozen=True)
class TableLayout:
    """The columns of a table or a log, as its first lines show them. All numbers count from 0."""

    width: int
    header: list[str]  # empty if there is none
    header_line: int  # or the first row's line, if there is no header
    first_rows: Rows
    value_columns: list[int]  # those that mostly hold what the reader looks for

    def name(self, column: int) -> str:
        """The column's name, or "" if it has none."""
        return cell_at(self.header, column)

    def label(self, column: int) -> str:
        """The column as a message names it: by its name, or else by its number from 1."""
        return show(self.name(column)) if self.name(column) else str(column + 1)

    def sample(self, column: int) -> list[str]:
        """The column's cells in the first rows."""
        return [cell_at(row, column) for row in self.first_rows.values()]

    def named(self, words: Set[str]) -> list[int]:
        """The columns with one of `words` in their name."""
        return [column for column, name in enumerate(self.header) if words & words_of(name)]

    def unnamed(self) -> list[int]:
        """The columns that the header leaves blank, as pandas and R do for their row labels."""
        return [column for column, name in enumerate(self.header) if not name]

    def chosen(self, name: str) -> int:
        """The column that the user gave, by name or by number from 1."""
        names = [folded(cell) for cell in self.header]
        numbers = [str(column + 1) for column in range(self.width)]
        wanted = folded(name)
        if names.count(wanted) > 1:
            raise self.fault(f"the header has two columns named {name!r}; give the column's number")
        if wanted in names + numbers:
            return (names if wanted in names else numbers).index(wanted)
        choices = [name or number for name, number in zip(names, numbers, strict=False)]
        try:
            return choices.index(one_of("column", wanted, choices or numbers))
        except InputError as error:
            raise self.fault(str(error)) from None

    def only(self, candidates: list[int], what: str) -> int:
        """The one column among `candidates`, which are those that may hold `what`."""
        if len(candidates) != 1:
            raise self.fault(
                f"it is unclear which of the columns {self.listed} holds {what}; put '#COLUMN' "
                "after the path, giving the column by name or number"
            )
        return candidates[0]

    @property
    def listed(self) -> str:
        """The columns for a message. One without a name is shown with its first value."""
        labels = [
            self.label(column)
            if self.name(column)
            else f"{column + 1} ({show(self.sample(column)[0])})"
            for column in range(self.width)
            if self.name(column) or column in self.value_columns
        ]
        return ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")

    def fault(self, message: str) -> InputError:
        """An error about the columns, which points at the header."""
        return InputError(f"line {self.header_line + 1}: {message}")


def cell_at(row: list[str], column: int) -> str:
    """A row's cell, or "" past its end."""
    return row[column] if column < len(row) else ""


def folded(name: str) -> str:
    """A column's name without what may differ between the file and what the user types."""
    return " ".join(clean(name).casefold().lstrip("#%").split())


def names_among(chosen: list[str]) -> set[str]:
    """The columns that the user gave by name, and not by number."""
    return {folded(name) for name in chosen if name.strip() and not name.strip().isdecimal()}
