"""Tables as HTML."""

import math
import re

from markupsafe import Markup

from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import UNRANKED, Cell, Column, Table, one_line

# The least widths, in characters, that are still pleasant to read.
_NAME_WIDTH = 11
_LONGEST_WORD = 12  # a heading with a longer one is broken within words
_PADDING = 1.2
_SMALL = 0.75  # the width of a detail's character

_NOTEBOOK_STYLE = Markup("""<style>
.agedist table :is(th, td) { padding: .2em .6em; text-align: right; vertical-align: top; }
.agedist table .words { text-align: left; }
.agedist table small { font-weight: normal; }
.agedist table td { white-space: nowrap; }
</style>""")


def _longest_word(column: Column) -> int:
    return max(map(len, re.split(r"[ -]", one_line(column.heading))))


def least_width(table: Table) -> int:
    """About how many characters wide the table is, with its names and headings wrapped."""
    total = 0.0
    for place, column in enumerate(table.columns):
        cells = [row[place] for row in (*table.rows, *table.unranked)]
        widths = [max(len(cell.text), _SMALL * len(cell.detail)) for cell in cells]
        if column == contents.METHOD:
            widths = [_NAME_WIDTH]
        total += _PADDING + max([min(_longest_word(column), _LONGEST_WORD), *widths])
    return math.ceil(total)


def _classes(column: Column) -> Markup:
    names = ["words"] if column.is_words else []
    if _longest_word(column) > _LONGEST_WORD:
        names.append("long")
    return Markup(' class="{}"').format(" ".join(names)) if names else Markup()


def _cell(cell: Cell, column: Column) -> Markup:
    content = Markup("<strong>{}</strong>" if cell.is_strong else "{}").format(one_line(cell.text))
    if cell.detail:
        content += Markup("<br><small>{}</small>").format(one_line(cell.detail))
    if column == contents.METHOD:
        return Markup('<th scope="row" class="words">{}</th>').format(content)
    label = one_line(column.heading)
    if not content:
        return Markup("<td></td>")
    return Markup('<td data-label="{}"{}>{}</td>').format(label, _classes(column), content)


def html(table: Table) -> Markup:
    """The table without its notes. Its class "needs-N" gives its `least_width`.

    Each cell names its column, so that a narrow page can set a row as a list of labelled figures.
    """

    def rows(cells: list[list[Cell]]) -> list[Markup]:
        lines = [Markup().join(map(_cell, row, table.columns)) for row in cells]
        return [Markup("<tr>{}</tr>").format(line) for line in lines]

    headings = Markup().join(
        Markup("<th{}>{}</th>").format(_classes(column), one_line(column.heading))
        for column in table.columns
    )
    body = rows(table.rows)
    if table.unranked:
        line = Markup('<tr class="apart"><th colspan="{}" class="words">{}</th></tr>')
        body += [line.format(len(table.columns), UNRANKED), *rows(table.unranked)]
    whole = Markup(
        '<table class="needs-{}"><thead><tr>{}</tr></thead><tbody>\n{}\n</tbody></table>'
    )
    return whole.format(least_width(table), headings, Markup("\n").join(body))


def overview(summary: Summary) -> str:
    """For a notebook: whatever went wrong, and the main table with its notes."""
    table = contents.main_table(summary)
    alert = Markup('<p style="border-left:4px solid #d55e00;padding-left:1em">{}</p>')
    parts = [
        _NOTEBOOK_STYLE,
        Markup("<p><strong>Ranking of {}</strong></p>").format(one_line(summary.experiment.name)),
        *(alert.format(one_line(line)) for line in contents.alerts(summary)),
        html(table),
        Markup("<p><small>{}</small></p>").format(one_line(" ".join(table.notes))),
    ]
    # The last two classes keep MathJax from reading a name between dollar signs as a formula.
    whole = Markup('<div class="agedist tex2jax_ignore mathjax_ignore">\n{}\n</div>')
    return str(whole.format(Markup("\n").join(parts)))
