"""What the tables of an experiment hold."""

import math
from collections.abc import Callable, Mapping, Sequence

from agedist_agents.experiments.analysis import ranking
from agedist_agents.experiments.analysis.ranking import MeanScore, Standing
from agedist_agents.experiments.analysis.rows import Difference, Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import Interval, Missing, SolutionFigures
from agedist_agents.experiments.report.tables.cells import Cell, Column, Table
from agedist_agents.tracks import TRACKS, UNDECLARED
from agedist_baselines.support.rounding import Rounded, rounded

METHOD = Column("method", is_words=True)
_TRACK = Column("track", is_words=True)
_COST_DIGITS = 7
_AVERAGE_DIGITS = 4

SCORE_NOTE = (
    "The score is the mean over problems of the cost above the optimum J*, as a share of the "
    "avoidable cost: J* less the least distortion that any policy has. Lower is better, and 0 is "
    "optimal."
)
GAP_NOTE = "Under each problem is the optimality gap, cost / J* - 1, in percent."
UNSEEN_NOTE = (
    "A problem is unseen for a method that was trained or tuned on other problems only. The score "
    "takes in seen and unseen problems alike."
)
_UNSEEN_MARK = "*"
INTERVAL_NOTE = (
    "A figure with brackets is an estimate with its 95% interval, which allows for seeds, sampling "
    "and any bounds on J*. A figure alone is exact."
)
DIFFERENCE_NOTE = (
    "How far a method is behind another is the difference of their costs, in percent of J*. The "
    "two are scored on the same arrivals and no bounds on J* enter, so this is more precise than "
    "their optimality gaps."
)
STEPS_NOTE = (
    '"Steps to 1%" is an estimate: the two points of the learning curve between which the mean '
    "optimality gap fell to 1% for good. Overlapping ranges do not rank two agents. It describes "
    "this run; one that is given fewer steps may get there sooner."
)


# Figures


def share(figure: Interval, is_exact: bool) -> Rounded:
    """In percent, with its interval unless it is exact."""
    return rounded(figure.estimate, None if is_exact else figure[1:], percent=True)


def gap(row: Row) -> Rounded:
    """A row's optimality gap, in percent."""
    return share(row.gap, row.gap_is_exact)


def score(found: MeanScore) -> Rounded:
    """A ranked method's score, in percent."""
    if found.interval is None:
        return Rounded(rounded(found.mean, digits=2, percent=True).value, "[one seed]")
    return share(Interval(found.mean, *found.interval), found.is_exact)


def _average(row: Row, figure: Interval | None, digits: int = _AVERAGE_DIGITS) -> Cell:
    if figure is None:
        return Cell()
    is_exact = row.cost_is_exact and figure.lower == figure.upper
    return _cell(rounded(figure.estimate, None if is_exact else figure[1:], digits=digits))


def optimum(solution: SolutionFigures) -> str:
    """J*, or the bounds on it."""
    if solution.exact:
        return f"J* = {rounded(solution.cost, digits=_COST_DIGITS)} (exact)"
    bounds = rounded(solution.cost, (solution.lower, solution.upper), digits=_COST_DIGITS)
    sure = f"{solution.confidence:.0%} confidence" if solution.confidence else "certain"
    return f"J* is in {bounds.interval} (bounds, {sure})"


def short_count(count: int, rounding: Callable[[float], int] = round) -> str:
    """With two significant digits, as in "86k" or "1.9M"."""
    unit: int = 10 ** max(len(str(count)) - 2, 0)
    short = rounding(count / unit) * unit
    for size, suffix in ((10**9, "G"), (10**6, "M"), (10**3, "k")):
        if short >= size:
            return f"{short / size:g}{suffix}"
    return str(short)


def training_steps(standing: Standing) -> str:
    """An agent's steps of training, as a range if they differ between problems."""
    return " to ".join(dict.fromkeys(map(short_count, standing.steps or ())))


def steps_to(row: Row, level: float) -> Cell:
    """The range of steps to this optimality gap, rounded outwards; empty without a curve."""
    if row.curves is None:
        return Cell()
    lower, upper = row.curves.steps_to(level)
    words = "not reached"
    if upper is not None:
        words = f"{short_count(lower, math.floor)} to {short_count(upper, math.ceil)}"
    seeds = len(row.curves.steps)
    return Cell(words, "" if seeds == row.seeds else f"({seeds} of {row.seeds} seeds)")


def _cell(figure: Rounded, is_strong: bool = False) -> Cell:
    return Cell(figure.value, figure.interval, is_strong)


# The main table


def _track_meanings(standings: Sequence[Standing]) -> dict[str, str]:
    """What each track means. "undeclared" is among them only if one of these methods is."""
    is_used = any(one.label.track == UNDECLARED for one in standings)
    return TRACKS | ({UNDECLARED: "does not say what it knows"} if is_used else {})


def _tracks_note(standings: Sequence[Standing]) -> str:
    meanings = [f"{track} ({meaning})" for track, meaning in _track_meanings(standings).items()]
    return f"The tracks are {', '.join(meanings)}."


def _seeds_notes(rows: Sequence[Row]) -> list[str]:
    counts = sorted({row.seeds for row in rows if row.seeds})
    if not counts:
        return []
    notes = []
    if counts != [1]:
        span = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        notes.append(f"An agent's figures are means over {span} seeds.")
    if single := dict.fromkeys(row.method for row in rows if row.seeds == 1):
        notes.append(
            f"With one seed ({', '.join(single)}), a score is an estimate with no interval, and "
            "the other intervals say nothing about other seeds."
        )
    return notes


def ranking_notes(summary: Summary) -> list[str]:
    """How to read the ranking."""
    standings = summary.ranking
    notes = [SCORE_NOTE, INTERVAL_NOTE, *_seeds_notes(summary.rows)]
    if any(row.is_unseen for row in summary.rows):
        notes.append(UNSEEN_NOTE)
    if any(one.steps for one in standings):
        notes.append("Steps are an agent's environment steps of training, for each run.")
    if sum(one.rank is not None for one in standings) > 1:
        notes.append("Where two scores' intervals overlap, their order is uncertain.")
    if left_out := [row.problem for row in summary.rows if not row.has_avoidable_cost]:
        names = ", ".join(dict.fromkeys(left_out))
        notes.append(f"The score leaves out the problems that have no avoidable cost: {names}.")
    if any(one.unranked in (ranking.PARTIAL, ranking.UNFINISHED) for one in standings):
        notes.append("Only a method that has finished every problem is ranked.")
    return [*notes, _tracks_note(standings)]


def _marked_gap(row: Row) -> Cell:
    figure = gap(row)
    return Cell(figure.value + _UNSEEN_MARK * row.is_unseen, figure.interval)


def main_table(summary: Summary) -> Table:
    """The methods by rank, with their track, score and steps, and each problem's optimality gap."""
    return _ranked(summary, {(row.problem, row.method): _marked_gap(row) for row in summary.rows})


def _ranked(summary: Summary, gaps: Mapping[tuple[str, str], Cell]) -> Table:
    """The main table, with these cells by problem and method."""
    problems = list(summary.experiment.problems)
    steps = [Column("steps")] if any(one.steps for one in summary.ranking) else []

    def score_cell(one: Standing) -> Cell:
        if one.score:
            return _cell(score(one.score), is_strong=True)
        what = "finished" if one.unranked == ranking.UNFINISHED else "problems"
        return Cell(f"{one.problems} of {len(problems)}", what)

    def line(one: Standing) -> list[Cell]:
        return [
            Cell(str(one.rank or "")),
            Cell(one.method, one.label.description),
            Cell(one.label.track),
            score_cell(one),
            *(Cell(training_steps(one)) for _ in steps),
            *(gaps.get((problem, one.method), Cell()) for problem in problems),
        ]

    score_note, *other_notes = ranking_notes(summary)
    gap_note = GAP_NOTE
    if any(row.is_unseen for row in summary.rows):
        gap_note += f" A {_UNSEEN_MARK} marks an unseen problem."
    return Table(
        [Column("rank"), METHOD, _TRACK, Column("score, %"), *steps, *map(Column, problems)],
        [line(one) for one in summary.ranking if one.rank],
        [line(one) for one in summary.ranking if not one.rank],
        [score_note, gap_note, *other_notes],
    )


def ranking_table(summary: Summary) -> Table:
    """The main table's ranks, methods, tracks, scores and steps."""
    main = main_table(summary)
    return main.only(range(len(main.columns) - len(summary.experiment.problems)))


def gaps_tables(summary: Summary) -> dict[str, Table]:
    """The methods, their tracks and their optimality gaps, by the table's title.

    If any problem is unseen, seen and unseen ones have a table each. Otherwise there is no title.
    """
    problems = list(summary.experiment.problems)

    def table(rows: Sequence[Row]) -> Table:
        whole = _ranked(summary, {(row.problem, row.method): _cell(gap(row)) for row in rows})
        shown = {row.problem for row in rows} if len(rows) < len(summary.rows) else problems
        places = [place for place, name in enumerate(problems, -len(problems)) if name in shown]
        return whole.only([1, 2, *places])

    if not (unseen := [row for row in summary.rows if row.is_unseen]):
        return {"": table(summary.rows)}
    seen = [row for row in summary.rows if not row.is_unseen]
    parts = {"Seen problems": seen, "Unseen problems": unseen}
    return {title: table(rows) for title, rows in parts.items() if rows}


# The tables of one problem. Their rows go from the cheapest method.


def _behind(pair: Difference, is_strong: bool = False) -> Cell:
    """In percent of J*."""
    return _cell(share(pair.share, pair.is_exact), is_strong)


def _figures(row: Row, above: Row | None) -> dict[str, Cell]:
    """All that a table can show, by heading."""
    return {
        "track": Cell(row.label.track),
        "cost": _average(row, row.cost, _COST_DIGITS),
        "optimality gap, %": _cell(gap(row)),
        "of the avoidable cost, %": _cell(share(row.avoidable_gap, row.gap_is_exact)),
        "behind the one above, %": _behind(Difference.of(row, above)) if above else Cell(),
        "distortion": _average(row, row.distortion),
        "excess age": _average(row, row.excess_age),
        "average age": _average(row, row.average_age),
        "peak age": _average(row, row.peak_age),
        "scoring": Cell(row.scoring),
        "seeds": Cell(str(row.seeds or "")),
        "steps": Cell(f"{row.steps:,}" if row.steps else ""),
        "steps to 1%": steps_to(row, 0.01),
        "steps to 0.1%": steps_to(row, 0.001),
        "horizon": Cell(f"{row.horizon:,}" if row.horizon else ""),
    }


def _with_parameter(row: Row) -> str:
    parameter = str(row.parameter).replace(",", ", ")
    return row.method if row.parameter is None else f"{row.method} ({parameter})"


def methods_table(summary: Summary, problem: str, *headings: str) -> Table:
    """These columns of `_figures`, for each method that has a figure in any of them."""
    rows = summary.rows_on(problem)
    lines = []
    for row, above in zip(rows, [None, *rows], strict=False):
        figures = _figures(row, above)
        if any(figures[heading].text for heading in headings if heading != _TRACK.heading):
            cells = [figures[heading] for heading in headings]
            lines.append([Cell(_with_parameter(row), row.label.description), *cells])
    return Table([METHOD, *(Column(h, is_words=h == _TRACK.heading) for h in headings)], lines)


def differences_table(summary: Summary, problem: str) -> Table:
    """Each method's cost less that of each cheaper one. It is bold if surely above 0."""
    rows = summary.rows_on(problem)
    lines = []
    for place, row in enumerate(rows[1:], start=1):
        pairs = [Difference.of(row, other) for other in rows[:place]]
        cells = [_behind(pair, is_strong=pair.cost.lower > 0) for pair in pairs]
        blanks = [Cell()] * (len(rows) - 1 - place)
        lines.append([Cell(row.method, row.label.track), *cells, *blanks])
    return Table([METHOD, *(Column(f"behind {other.method}") for other in rows[:-1])], lines)


# What went wrong


def failure(missing: Missing) -> str:
    """A missing job in one line."""
    job = missing.job.label
    return f"failed: {job}: {missing.cause}" if missing.cause else f"no result yet: {job}"


def alerts(summary: Summary, most: int = 10) -> list[str]:
    """A line for each missing job and warning, up to `most` of each, and a count of the rest."""
    by_attribute = {
        "missing": [failure(one) for one in summary.findings.missing],
        "warnings": [f"warning: {note}" for note in summary.findings.warnings],
    }
    shown = []
    for attribute, lines in by_attribute.items():
        shown += lines[:most]
        if len(lines) > most:
            shown.append(f"and {len(lines) - most} more, in Results.{attribute}")
    return shown
