"""A table as Markdown."""

import re

from agedist_agents.experiments.report.tables.cells import UNRANKED, Cell, Column, Table, one_line

# Every dialect takes a backslash before the first, and a character reference for the others. The
# last three would make a link of an address, or a picture of a word between colons.
_BY_BACKSLASH = re.compile(r"[\\`*_\[\]]")
_BY_REFERENCE = re.compile(r"[&<>|~$@{}^]|:(?=//|[\w+-]+:)|(?<=www)\.", re.IGNORECASE)


def escaped(text: str) -> str:
    """What shows as this very text, within a line or a table's cell."""
    text = _BY_REFERENCE.sub(lambda found: f"&#{ord(found[0])};", one_line(text))
    return _BY_BACKSLASH.sub(r"\\\g<0>", text)


def _cell(cell: Cell, column: Column) -> str:
    text = f"**{escaped(cell.text)}**" if cell.is_strong else escaped(cell.text)
    if not cell.detail:
        return text
    # A figure's detail is never a user's, and reads better without backslashes.
    return f"{text} ({escaped(cell.detail)})" if column.is_words else f"{text} {cell.detail}"


def markdown(table: Table) -> str:
    """The table, and a list of its notes if it has any."""
    lines = [
        [escaped(column.heading) for column in table.columns],
        ["---" if column.is_words else "---:" for column in table.columns],
        *(list(map(_cell, row, table.columns)) for row in table.rows),
    ]
    if table.unranked:
        first_words = [column.is_words for column in table.columns].index(True)
        lines.append([""] * len(table.columns))
        lines[-1][first_words] = f"*{UNRANKED}*"
        lines += [list(map(_cell, row, table.columns)) for row in table.unranked]
    text = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    notes = "".join(f"- {escaped(note)}\n" for note in table.notes)
    return f"{text}\n{notes}" if notes else text
