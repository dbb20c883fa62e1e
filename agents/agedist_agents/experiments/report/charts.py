"""The report's charts. All but `gaps` are one narrow panel, which a phone shows at full size."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter, NullLocator

from agedist_agents.experiments.analysis.ranking import Standing
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import Interval
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import one_line
from agedist_agents.tracks import MODEL_BASED, MODEL_FREE, STRUCTURED
from agedist_baselines.plots.frontier_plots import draw_frontier
from agedist_baselines.plots.style import COLOURS, new_figure, style

Look = dict[str, Any]  # the keywords of a matplotlib line

_WIDTH = 4.6  # inches
_KEY_LINE = 0.2  # the height of a line in a legend
_KEY_WIDTH = 56  # the characters in one
_LINEAR_BELOW = 1e-4  # gaps are drawn on a log scale above this, so that 0 has a place
_MOST_TICKS = 7
_PERCENT = FuncFormatter(lambda gap, _: f"{100 * gap:g}%")
_TRACK_LOOKS: dict[str, Look] = {
    MODEL_FREE: {"color": COLOURS[0], "marker": "o"},
    STRUCTURED: {"color": COLOURS[1], "marker": "D"},
    MODEL_BASED: {"color": COLOURS[2], "marker": "s"},
}
_OTHER_LOOK: Look = {"color": "0.35", "marker": "^"}
_ONE_PROBLEM: Look = {"marker": "x", "ms": 4, "ls": "", "alpha": 0.5}  # unlike an error bar's cap


def _short(name: str, most: int) -> str:
    """A name with its middle left out, if need be. The tables have it whole."""
    name = one_line(name)
    return name if len(name) <= most else f"{name[: most - most // 3 - 1]}…{name[-(most // 3) :]}"


def _track_look(track: str) -> Look:
    return _TRACK_LOOKS.get(track, _OTHER_LOOK) | {"ms": 5}


def _method_look(summary: Summary, name: str) -> Look:
    """Round markers and solid lines for agents, and other shapes and dashes for fixed policies."""
    methods = summary.experiment.methods
    kind = next(method.kind for method in methods if method.name == name)
    place = [method.name for method in methods if method.kind == kind].index(name)
    lap, colour = divmod(place, len(COLOURS))
    look = {"color": COLOURS[colour], "ms": 5}
    if kind == "agent":
        line, fill = (("-", "full"), (":", "none"), ("-.", "left"))[lap % 3]
        return look | {"marker": "o", "ls": line, "fillstyle": fill}
    return look | {"marker": "sD^vP<X>"[(colour + lap) % 8], "ls": "--"}


def _key(figure: Figure, looks: dict[str, Look], columns: int = 1) -> None:
    """A legend below the figure, which grows to make room for it."""
    if not looks:
        return
    no_line: Look = {"ls": ""}
    handles = [Line2D([], [], **(no_line | look)) for look in looks.values()]
    # Each line is indented, since matplotlib hides a label that starts with "_".
    labels = [textwrap.indent(textwrap.fill(label, _KEY_WIDTH), " ") for label in looks]
    lines = math.ceil(sum(len(label.splitlines()) for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + _KEY_LINE * lines)
    figure.legend(
        handles, labels, loc="outside lower left", ncols=columns, frameon=False, fontsize=9
    )


def _methods_key(figure: Figure, summary: Summary, names: Sequence[str], **changes: Any) -> None:
    looks = {name: _method_look(summary, name) | changes for name in names}
    is_short = all(len(one_line(name)) <= 20 for name in looks)
    labels = [_short(name, 44) for name in looks]
    if len(set(labels)) < len(labels):
        labels = [f"{number}. {label}" for number, label in enumerate(labels, start=1)]
    _key(figure, dict(zip(labels, looks.values(), strict=True)), 2 if is_short else 1)


def _tracks_key(entries: Sequence[Standing]) -> dict[str, Look]:
    meanings = contents.track_meanings(entries).items()
    return {f"{track}: {meaning}": _track_look(track) for track, meaning in meanings}


def _gap_axis(axes: Axes, which: str, gaps: Sequence[float]) -> float:
    """Make the "x" or "y" axis one that holds these shares. Returns its upper limit."""
    limit = max([10 * _LINEAR_BELOW, *(2 * gap for gap in gaps if math.isfinite(gap))])
    decades = range(round(math.log10(_LINEAR_BELOW)), math.floor(math.log10(limit)) + 1)
    ticks = [0, *(10.0**power for power in decades[:: math.ceil(len(decades) / _MOST_TICKS)])]
    getattr(axes, f"set_{which}scale")("symlog", linthresh=_LINEAR_BELOW, linscale=0.8)
    axis = getattr(axes, f"{which}axis")
    axis.set_ticks(ticks)
    axis.set_major_formatter(_PERCENT)
    axis.set_minor_locator(NullLocator())
    axis.set_tick_params(labelsize=9)
    getattr(axes, f"set_{which}lim")(-0.2 * _LINEAR_BELOW, limit)
    return limit


def _bars(figure: Interval, limit: float) -> tuple[float, list[list[float]]]:
    """A share and its error bars, as `errorbar` takes them. They stop at 0 and at `limit`."""
    value, lower, upper = np.clip(figure, 0, limit)
    return value, [[value - lower], [upper - value]]


def _scores(standings: Sequence[Standing]) -> dict[str, Interval]:
    """By method, for those that are ranked. A score without an interval gets one of no width."""
    return {
        one.method: Interval(score.mean, *(score.interval or (score.mean, score.mean)))
        for one in standings
        if (score := one.score)
    }


def ranking(summary: Summary) -> Figure:
    """Each method's score with its interval, and the problems' shares of which it is the mean."""
    entries = summary.ranking
    rows = [row for row in summary.rows if row.has_avoidable_cost]
    figure = new_figure(_WIDTH, 0.8 + 0.4 * len(entries))
    axes = figure.subplots()
    shares = [row.avoidable_gap.estimate for row in rows]
    scores = _scores(entries)
    limit = _gap_axis(axes, "x", shares + [end for score in scores.values() for end in score])
    problems = len(summary.experiment.problems)
    for place, entry in enumerate(entries):
        own = [row.avoidable_gap.estimate for row in rows if row.method == entry.method]
        look = _track_look(entry.label.track)
        axes.axhline(place, color="0.9", lw=0.8, zorder=0)
        axes.plot(np.clip(own, 0, limit), [place] * len(own), color=look["color"], **_ONE_PROBLEM)
        label = f"Not ranked ({entry.problems} of {problems}): {entry.method}"
        if entry.rank:
            score, bars = _bars(scores[entry.method], limit)
            axes.errorbar(score, place, xerr=bars, lw=2, **look)
            label = f"{entry.rank}. {entry.method}"
        if entry.seeds == 1:
            label += " (one seed)"
        if entry.label.description:
            label += f": {entry.label.description}"
        text = axes.text(0, place - 0.22, _short(label, 70), fontsize=8.5, clip_on=True)
        text.set_in_layout(False)
    axes.set_ylim(max(len(entries), 1) - 0.5, -0.8)
    axes.set_yticks([])
    style(axes, "cost above J*, as a share of the avoidable cost\n(log scale above 0.01%)", "")
    axes.spines["left"].set_visible(False)
    marks: dict[str, Look] = {
        "the score, with its 95% interval": {"color": "0.35", "marker": ".", "ls": "-", "lw": 2},
        "one problem": {"color": "0.35"} | _ONE_PROBLEM,
    }
    _key(figure, marks | _tracks_key(entries))
    return figure


def gaps(summary: Summary) -> Figure:
    """A panel for each problem, with each method's optimality gap and its interval."""
    rows = [row for row in summary.rows if math.isfinite(row.gap.estimate)]
    problems = list(dict.fromkeys(row.problem for row in rows))
    columns = 3 if len(problems) in (3, 5, 6) or len(problems) > 8 else 2
    lines = max(1, math.ceil(len(problems) / columns))
    labels = {entry.method: _short(entry.method, 32) for entry in summary.ranking}
    width = 4.2 + 0.1 * max([10, *map(len, labels.values())])
    figure = new_figure(width * columns, (1.3 + 0.22 * len(summary.ranking)) * lines)
    for number, problem in enumerate(problems, start=1):
        axes = figure.add_subplot(lines, min(columns, len(problems)), number)
        limit = _gap_axis(axes, "x", [end for row in rows for end in row.gap])
        own = sorted((row for row in rows if row.problem == problem), key=lambda r: -r.gap.estimate)
        for place, row in enumerate(own):
            gap, bars = _bars(row.gap, limit)
            axes.errorbar(gap, place, xerr=bars, capsize=3, **_track_look(row.label.track))
        axes.set_yticks(range(len(own)), [labels[row.method] for row in own])
        axes.axvline(0, color="black", lw=1)
        axes.set_ylim(-0.6, len(own) - 0.4)
        known = "exact" if own[0].optimum.exact else "known within bounds"
        style(
            axes, "optimality gap, with its 95% interval", "", f"{_short(problem, 20)}: J* {known}"
        )
    described = {
        f"{labels[entry.method]}: {entry.label.description}": _track_look(entry.label.track)
        for entry in summary.ranking
        if entry.label.description
    }
    _key(figure, _tracks_key(summary.ranking) | described, columns)
    return figure


def families(summary: Summary) -> list[list[str]]:
    """The names of problems that differ only in η and K, for each such family of two or more."""
    found: dict[str, list[str]] = {}
    for name, problem in summary.experiment.problems.items():
        family = repr(problem.to_dict() | {"eta": None, "buffer_size": None})
        found.setdefault(family, []).append(name)
    return [names for names in found.values() if len(names) > 1]


def gap_against_size(summary: Summary, family: Sequence[str]) -> Figure:
    """Each method's optimality gap on one of `families`."""
    figure = new_figure(_WIDTH, 3.6)
    axes = figure.subplots()
    rows = [
        row for row in summary.rows if row.problem in family and math.isfinite(row.gap.estimate)
    ]
    rows.sort(key=lambda row: row.buffer_size)
    limit = _gap_axis(axes, "y", [end for row in rows for end in row.gap])
    methods = list(dict.fromkeys(row.method for row in rows))
    for method in methods:
        own = [row for row in rows if row.method == method]
        values, bars = zip(*(_bars(row.gap, limit) for row in own), strict=True)
        sizes = [row.buffer_size for row in own]
        axes.errorbar(sizes, values, np.hstack(bars), lw=1, **_method_look(summary, method))
    sizes = sorted({row.buffer_size for row in rows})
    axes.set_xscale("log")
    axes.set_xticks(sizes, map(str, sizes))
    axes.xaxis.set_minor_locator(NullLocator())
    style(axes, "buffer size K", "optimality gap")
    _methods_key(figure, summary, methods)
    return figure


def learning_curves(summary: Summary, problem: str) -> Figure | None:
    """Each agent's mean curve and its range over seeds, if any agent has a curve."""
    by_method = {r.method: r.curves for r in summary.rows if r.problem == problem and r.curves}
    if not by_method:
        return None
    figure = new_figure(_WIDTH, 3.2)
    axes = figure.subplots()
    for method, curves in by_method.items():
        look = _method_look(summary, method)
        steps = curves.steps.max(axis=0)
        lowest = curves.gaps.min(axis=0)
        highest = curves.gaps.max(axis=0)
        axes.plot(steps, curves.gaps.mean(axis=0), **look)
        axes.fill_between(steps, lowest, highest, color=look["color"], alpha=0.15, lw=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _gap_axis(axes, "y", [gap for curves in by_method.values() for gap in curves.gaps.flat])
    style(axes, "environment steps", "optimality gap")
    _methods_key(figure, summary, list(by_method))
    return figure


def against_frontier(summary: Summary, problem: str) -> Figure | None:
    """Each method's distortion and age on a solved problem, beside its frontier if it has one."""
    reference = summary.findings.references[problem]
    if reference.frontier is None:
        return None
    figure = new_figure(_WIDTH, 3.2)
    axes = figure.subplots()
    rows = [row for row in summary.rows if row.problem == problem]
    optimum = reference.solution.excess_age, reference.solution.distortion
    oldest = max([optimum[0], *(row.excess_age.estimate for row in rows)])
    draw_frontier(axes, reference.frontier, 1.15 * oldest + 0.3)
    axes.plot(*optimum, "*", color="black", mfc="white", ms=15)
    for row in reversed(rows):
        axes.plot(
            row.excess_age.estimate, row.distortion.estimate, **_method_look(summary, row.method)
        )
    style(axes, "excess age", "distortion")
    _methods_key(figure, summary, [row.method for row in rows], ls="")
    return figure
