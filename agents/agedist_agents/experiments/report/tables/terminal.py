"""Tables as plain text."""

import io

import rich.box
import rich.table
from rich.console import Console

from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import UNRANKED, Cell, Table, one_line
from agedist_baselines.support import wording

_WIDTH = 100
_PROBLEMS_IN_WIDTH = 3


def _joined(cell: Cell, between: str) -> str:
    return between.join(one_line(text) for text in (cell.text, cell.detail) if text)


def _grid(table: Table, between: str, *, descriptions: bool) -> rich.table.Table:
    """`between` parts a figure from its interval."""
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for heading, is_words in table.columns:
        grid.add_column(one_line(heading), justify="left" if is_words else "right", overflow="fold")

    def add(row: list[Cell]) -> None:
        texts = []
        for cell, column in zip(row, table.columns, strict=True):
            if not column.is_words:
                texts.append(_joined(cell, between))
            else:
                texts.append(_joined(cell, ": ") if descriptions else one_line(cell.text))
        grid.add_row(*texts)

    for row in table.rows:
        add(row)
    if table.unranked:
        grid.add_section()
        add([Cell(f"{UNRANKED}:" if one == contents.METHOD else "") for one in table.columns])
    for row in table.unranked:
        add(row)
    return grid


def print_table(console: Console, table: Table, *, descriptions: bool = False) -> None:
    """Intervals go below their figures if the console is too narrow for them side by side."""
    grid = _grid(table, " ", descriptions=False)
    unlimited = console.options.update_width(10 * console.width)
    fits = console.measure(grid, options=unlimited).maximum <= console.width
    console.print(_grid(table, " " if fits else "\n", descriptions=descriptions))


def print_problems(console: Console, summary: Summary) -> None:
    """Each problem's optimum, and its methods from the cheapest."""
    learning = ("steps to 1%", "steps to 0.1%")
    has_curves = any(row.curves for row in summary.rows)
    selections = (
        ("track", "cost", "optimality gap, %"),
        ("of the avoidable cost, %", "behind the one above, %", *(learning if has_curves else ())),
    )
    for name, problem in summary.experiment.problems.items():
        reference = summary.findings.references.get(name)
        optimum = contents.optimum(reference.solution) if reference else "not solved"
        console.print(f"\n{one_line(name)}: {optimum}", style="bold")
        console.print(wording.problem(problem.to_dict()))
        for headings in selections:
            table = contents.methods_table(summary, name, *headings)
            if table.rows:
                console.print()
                print_table(console, table)
    if len({row.problem for row in summary.rows}) < len(summary.rows):
        console.print(f"\n{contents.DIFFERENCE_NOTE}")
    if has_curves:
        console.print(f"\n{contents.STEPS_NOTE}")


def print_ranking(console: Console, summary: Summary) -> None:
    """The ranking, and how to read it."""
    console.print(f"Ranking of {one_line(summary.experiment.name)}", style="bold")
    print_table(console, contents.ranking_table(summary), descriptions=True)
    console.print("\n" + one_line(" ".join(contents.ranking_notes(summary))))


def print_gaps(console: Console, summary: Summary) -> None:
    """The optimality gaps, with those on seen and on unseen problems apart."""
    console.print(f"\n{contents.GAP_NOTE}")
    for title, whole in contents.gaps_tables(summary).items():
        if title:
            console.print(f"\n{title}", style="bold")
        for table in whole.split(_PROBLEMS_IN_WIDTH):
            print_table(console, table)
            console.print()


def overview(summary: Summary) -> str:
    """The ranking, the optimality gaps, and whatever went wrong."""
    text = io.StringIO()
    console = Console(
        file=text,
        width=_WIDTH,
        color_system=None,
        force_jupyter=False,  # or rich would display the text, and not return it
        markup=False,
        highlight=False,
        emoji=False,
    )
    print_ranking(console, summary)
    print_gaps(console, summary)
    lines = [line.rstrip() for line in text.getvalue().splitlines()]
    return "\n".join([*lines, *map(one_line, contents.alerts(summary))]).rstrip()
