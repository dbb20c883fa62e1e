"""The report's charts. Each is as wide as a journal's column, but `all_gaps` has several."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter, NullLocator

from agedist_agents.experiments.analysis.ranking import Standing
from agedist_agents.experiments.analysis.rows import Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import Interval
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import one_line
from agedist_agents.tracks import MODEL_BASED, MODEL_FREE, STRUCTURED, TRACKS, UNDECLARED
from agedist_baselines.plots.frontier_plots import BAND_COLOUR, draw_frontier, quality
from agedist_baselines.plots.style import COLOURS, new_figure, style
from agedist_baselines.solving.frontier.result import from_record
from agedist_env import Problem
from agedist_env.problem_lists import problems_in

Look = dict[str, Any]  # the keywords of a matplotlib line

WIDTH = 3.25  # inches; the narrowest of the usual columns, so that no figure need shrink
_LINE = 0.125  # inches, for a line of small text
_LINE_CHARACTERS = 54
_LINEAR_BELOW = 1e-4  # gaps are drawn on a log scale above this, so that 0 has a place
_MOST_TICKS = 7
_PERCENT = FuncFormatter(lambda gap, _: f"{100 * gap:g}%")
_TRACK_LOOKS: dict[str, Look] = {
    MODEL_FREE: {"color": COLOURS[0], "marker": "o"},
    STRUCTURED: {"color": COLOURS[1], "marker": "D"},
    MODEL_BASED: {"color": COLOURS[2], "marker": "s"},
}
_NO_LINE: Look = {"ls": ""}
_OTHER_LOOK: Look = {"color": "0.35", "marker": "^"}
_ONE_PROBLEM: Look = {"marker": "x", "ms": 3, "ls": "", "alpha": 0.5}  # unlike an error bar's cap
_GAP_AXIS = "optimality gap, with its 95% interval\n(log scale above 0.01%)"


def wrapped(text: str, width: int) -> str:
    """In at most about three lines, without its middle if need be. The tables have it whole."""
    text = one_line(text)
    if len(text) > 3 * width:
        text = f"{text[: 2 * width - 1]}…{text[-width:]}"
    return textwrap.fill(text, width, break_on_hyphens=False)


def _panel(height: float) -> tuple[Figure, Axes]:
    figure = new_figure(WIDTH, height)
    return figure, figure.subplots()


def _label(axes: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    style(axes, xlabel, ylabel)
    axes.set_title(wrapped(title, 40), fontsize="medium")


def _track_look(track: str) -> Look:
    return _TRACK_LOOKS.get(track, _OTHER_LOOK) | {"ms": 3.5}


def _look_at(place: int) -> Look:
    lap, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "ms": 3.5, "marker": "osD^vP<X"[(colour + lap) % 8]}


def _method_look(summary: Summary, name: str) -> Look:
    """Agents have solid lines, and fixed policies dashes. Markers differ too, for print in grey."""
    methods = summary.experiment.methods
    kind = next(method.kind for method in methods if method.name == name)
    place = [method.name for method in methods if method.kind == kind].index(name)
    look = _look_at(place)
    if kind == "agent":
        return look | {"ls": ("-", ":", "-.")[place // len(COLOURS) % 3]}
    return look | {"ls": "--", "mfc": "none", "ms": 4.5}


def _key(figure: Figure, looks: Sequence[tuple[str, Look]], columns: int = 1) -> None:
    """A legend below the figure, which grows to make room for it."""
    handles = [Line2D([], [], **(_NO_LINE | look)) for _, look in looks]
    # Each line is indented, since matplotlib hides a label that starts with "_".
    labels = [textwrap.indent(wrapped(label, _LINE_CHARACTERS - 7), " ") for label, _ in looks]
    lines = math.ceil(sum(len(label.splitlines()) for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + _LINE * (lines + 1))
    spacing: Look = {"labelspacing": 0.25, "columnspacing": 1, "handletextpad": 0.3}
    figure.legend(
        handles, labels, loc="outside lower left", ncols=columns, frameon=False, **spacing
    )


def _methods_key(figure: Figure, looks: Sequence[tuple[str, Look]]) -> None:
    longest = max(len(one_line(name)) for name, _ in looks)
    _key(figure, looks, 2 if longest <= 20 else 1)


def _tracks_key(rows: Sequence[Row]) -> list[tuple[str, Look]]:
    """Those that these rows are in."""
    used = {row.label.track for row in rows}
    return [(track, _track_look(track)) for track in (*TRACKS, UNDECLARED) if track in used]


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
    getattr(axes, f"set_{which}lim")(-0.2 * _LINEAR_BELOW, limit)
    return limit


def _bars(figure: Interval, limit: float) -> tuple[float, list[list[float]]]:
    """A share and its error bars, as `errorbar` takes them. They stop at 0 and at `limit`."""
    value, lower, upper = np.clip(figure, 0, limit)
    return value, [[value - lower], [upper - value]]


def _named_lines(axes: Axes, labels: Sequence[str]) -> list[float]:
    """Draw a horizontal line under each label. Returns their places, in lines from the top."""
    places = []
    place = 0.0
    for label in labels:
        place += len(label.splitlines()) + 0.3
        text = axes.text(0, place - 0.25, label, fontsize="small", va="bottom", clip_on=True)
        text.set_in_layout(False)
        axes.axhline(place, color="0.9", lw=0.6, zorder=0)
        places.append(place)
        place += 0.6
    axes.set_ylim(place, 0)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    return places


def _height_for(labels: Sequence[str]) -> float:
    """That of a panel of `_named_lines`, in inches."""
    return 0.6 + _LINE * sum(len(label.splitlines()) + 0.9 for label in labels)


def _with_training(name: str, steps: str, seeds: int | None) -> str:
    facts = [f"{steps} steps"] * bool(steps) + ["one seed"] * (seeds == 1)
    # The spaces within the brackets do not break.
    text = f"{name} ({', '.join(facts).replace(' ', chr(0xA0))})" if facts else name
    return wrapped(text, _LINE_CHARACTERS)


def _standing_label(one: Standing, problems: int) -> str:
    name = f"{one.rank}." if one.rank else f"Not ranked ({one.problems} of {problems}):"
    name += f" {one.method}: {one.label.description}".removesuffix(": ")
    return _with_training(name, contents.training_steps(one), one.seeds)


def ranking(summary: Summary) -> Figure | None:
    """Each method's score with its interval, and the problems' shares of which it is the mean."""
    if not summary.ranking:
        return None
    rows = [row for row in summary.rows if row.has_avoidable_cost]
    labels = [_standing_label(one, len(summary.experiment.problems)) for one in summary.ranking]
    scores = {
        one.method: Interval(score.mean, *(score.interval or (score.mean, score.mean)))
        for one in summary.ranking
        if (score := one.score)
    }
    figure, axes = _panel(_height_for(labels))
    shares = [row.avoidable_gap.estimate for row in rows]
    limit = _gap_axis(axes, "x", shares + [end for score in scores.values() for end in score])
    for place, one in zip(_named_lines(axes, labels), summary.ranking, strict=True):
        own = [row.avoidable_gap.estimate for row in rows if row.method == one.method]
        look = _track_look(one.label.track)
        axes.plot(np.clip(own, 0, limit), [place] * len(own), color=look["color"], **_ONE_PROBLEM)
        if one.score:
            mean, bars = _bars(scores[one.method], limit)
            axes.errorbar(mean, place, xerr=bars, lw=1.5, **look)
    _label(axes, "cost above J*, as a share of the avoidable cost\n(log scale above 0.01%)", "")
    marks: list[tuple[str, Look]] = [
        ("score, 95% interval", {"color": "0.35", "marker": ".", "ls": "-", "lw": 1.5}),
        ("one problem", {"color": "0.35"} | _ONE_PROBLEM),
    ]
    _key(figure, marks + _tracks_key(summary.rows), 2)
    return figure


def _finite(rows: Iterable[Row]) -> list[Row]:
    """Where J* is 0, an optimality gap may be infinite. It has no place on an axis."""
    return [row for row in rows if math.isfinite(row.gap.estimate)]


def _gap_labels(rows: Sequence[Row]) -> list[str]:
    steps = [contents.short_count(row.steps) if row.steps else "" for row in rows]
    return [_with_training(r.method, text, r.seeds) for r, text in zip(rows, steps, strict=True)]


def _draw_gaps(axes: Axes, summary: Summary, rows: Sequence[Row]) -> None:
    """Those of one problem, on an axis that is the same for all problems."""
    limit = _gap_axis(axes, "x", [end for row in summary.rows for end in row.gap])
    for place, row in zip(_named_lines(axes, _gap_labels(rows)), rows, strict=True):
        gap, bars = _bars(row.gap, limit)
        axes.errorbar(gap, place, xerr=bars, capsize=2, **_track_look(row.label.track))
    known = "exact" if rows[0].optimum.exact else "known within bounds"
    _label(axes, _GAP_AXIS, "", f"{rows[0].problem}: J* {known}")


def gaps(summary: Summary, problem: str) -> Figure | None:
    """Each method's optimality gap on one problem, with its interval."""
    if not (rows := _finite(summary.rows_on(problem))):
        return None
    figure, axes = _panel(_height_for(_gap_labels(rows)) + 0.2)
    _draw_gaps(axes, summary, rows)
    _key(figure, _tracks_key(rows), 2)
    return figure


def all_gaps(summary: Summary) -> Figure | None:
    """The panels of `gaps`, side by side."""
    by_problem = [_finite(summary.rows_on(problem)) for problem in summary.experiment.problems]
    if not (panels := [rows for rows in by_problem if rows]):
        return None
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    height = max(_height_for(_gap_labels(rows)) for rows in panels) + 0.2
    figure = new_figure(WIDTH * columns, height * lines)
    for number, rows in enumerate(panels, start=1):
        _draw_gaps(figure.add_subplot(lines, columns, number), summary, rows)
    _key(figure, _tracks_key(summary.rows), 2 * columns)
    return figure


def families(summary: Summary) -> list[list[str]]:
    """The names of problems that differ only in η and K, for each such family of two or more."""
    if varying_parameters(summary):  # their pictures show the same, and mark what is unseen
        return []
    found: dict[str, list[str]] = {}
    for name, problem in summary.experiment.problems.items():
        family = repr(problem.to_dict() | {"eta": None, "buffer_size": None})
        found.setdefault(family, []).append(name)
    return [names for names in found.values() if len(names) > 1]


def gap_against_size(summary: Summary, family: Sequence[str]) -> Figure | None:
    """Each method's optimality gap on one of `families`."""
    if not (rows := _finite(row for row in summary.rows if row.problem in family)):
        return None
    rows.sort(key=lambda row: row.buffer_size)
    figure, axes = _panel(2.3)
    limit = _gap_axis(axes, "y", [end for row in rows for end in row.gap])
    looks = {row.method: _method_look(summary, row.method) for row in rows}
    for method, look in looks.items():
        own = [row for row in rows if row.method == method]
        values, bars = zip(*(_bars(row.gap, limit) for row in own), strict=True)
        axes.errorbar([row.buffer_size for row in own], values, np.hstack(bars), lw=0.8, **look)
    sizes = sorted({row.buffer_size for row in rows})
    sizes = sizes[:: math.ceil(len(sizes) / _MOST_TICKS)]
    axes.set_xscale("log")
    axes.set_xticks(sizes, map(str, sizes))
    axes.xaxis.set_minor_locator(NullLocator())
    _label(axes, "buffer size K", "optimality gap", ", ".join(family))
    _methods_key(figure, list(looks.items()))
    return figure


class _Parameter(NamedTuple):
    label: str
    of: Callable[[Problem], float]
    scale: str = "linear"


def _burstiness(problem: Problem) -> float:
    mean = problem.mean_gap
    return (problem.gap_law.mean_square - mean**2) / (mean**2 - mean) if mean > 1 else 1.0


def _stickiness(problem: Problem) -> float:
    return float(problem.level_transition[-1, -1] - problem.level_probs[-1])


# Each is defined so that it stays the same when only another of them is changed.
_PARAMETERS = {
    "eta": _Parameter("price of age η", lambda problem: problem.eta, "log"),
    "rate": _Parameter("speaking times per slot, 1/μ", lambda problem: 1 / problem.mean_gap),
    "burstiness": _Parameter(
        "variance of interspeaking times,\nover a geometric law's", _burstiness
    ),
    "value": _Parameter("highest value", lambda problem: problem.values[-1]),
    "share": _Parameter("share of the highest value", lambda problem: problem.level_probs[-1]),
    "stickiness": _Parameter("chance that the highest value repeats,\nless its share", _stickiness),
}
_LAST_RESORTS = {
    "mean": _Parameter("mean value", lambda problem: np.dot(problem.values, problem.level_probs)),
    "size": _Parameter("buffer size K", lambda problem: problem.buffer_size, "log"),
}


def _trained_on(summary: Summary) -> list[Problem]:
    """The problems that methods were trained on, to be scored on others."""
    posed = [method.train_on for method in summary.experiment.methods if method.train_on]
    return [problem for each in posed for problem in problems_in(each)]


def varying_parameters(summary: Summary) -> list[str]:
    """The names of those in which the problems differ, if any problem is unseen."""
    if not any(row.is_unseen for row in summary.rows):
        return []

    def varies(parameter: _Parameter) -> bool:
        values = [parameter.of(problem) for problem in summary.experiment.problems.values()]
        return bool(np.ptp(values) > 1e-9 * max(map(abs, values)) + 1e-12)  # more than rounding

    found = [name for name, parameter in _PARAMETERS.items() if varies(parameter)]
    return found or [name for name, parameter in _LAST_RESORTS.items() if varies(parameter)][:1]


def gap_against_parameter(summary: Summary, name: str) -> Figure | None:
    """Each method's optimality gap against one of `varying_parameters`."""
    parameter = (_PARAMETERS | _LAST_RESORTS)[name]
    places = {key: parameter.of(problem) for key, problem in summary.experiment.problems.items()}
    if not (rows := sorted(_finite(summary.rows), key=lambda row: places[row.problem])):
        return None
    figure, axes = _panel(2.3)
    limit = _gap_axis(axes, "y", [end for row in rows for end in row.gap])
    trained = [parameter.of(problem) for problem in _trained_on(summary)]
    axes.axvspan(min(trained), max(trained), color="0.92", lw=2, zorder=0)
    # A line would suggest that this parameter alone makes the difference.
    line = _NO_LINE if len(varying_parameters(summary)) > 1 else {}
    looks = {}
    for place, method in enumerate(summary.experiment.methods):
        # Filling tells seen from unseen here, so agents and policies share one run of looks.
        look: Look = {**_look_at(place), "lw": 0.8, "ls": "-", **line}
        looks[method.name] = look
        own = [row for row in rows if row.method == method.name]
        points = [(places[row.problem], *_bars(row.gap, limit)) for row in own]
        unmarked: Look = {**look, "marker": ""}
        axes.plot([x for x, _, _ in points], [y for _, y, _ in points], **unmarked)
        for row, point in zip(own, points, strict=True):
            axes.errorbar(*point, **look, mfc="white" if row.is_unseen else look["color"])
    axes.set_xscale(parameter.scale)
    if parameter.scale == "log":
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=_MOST_TICKS))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    _label(axes, parameter.label, "optimality gap")
    marks: list[tuple[str, Look]] = [
        ("seen", {"color": "0.35", "marker": "o", "ms": 3.5}),
        ("unseen", {"color": "0.35", "marker": "o", "ms": 3.5, "mfc": "white"}),
        ("range of training", {"color": "0.92", "ls": "-", "lw": 6}),
    ]
    _methods_key(figure, [*looks.items(), *marks])
    return figure


def learning_curves(summary: Summary, problem: str) -> Figure | None:
    """Each agent's mean curve and its range over seeds, if any agent has a curve."""
    by_method = {r.method: r.curves for r in summary.rows if r.problem == problem and r.curves}
    if not by_method:
        return None
    figure, axes = _panel(2.3)
    looks = {method: _method_look(summary, method) for method in by_method}
    for method, curves in by_method.items():
        steps = curves.steps.max(axis=0)
        gaps = curves.gaps[:, steps > 0]  # an agent may report at step 0, which a log scale lacks
        steps = steps[steps > 0]
        axes.plot(steps, gaps.mean(axis=0), **looks[method])
        band = gaps.min(axis=0), gaps.max(axis=0)
        axes.fill_between(steps, *band, color=looks[method]["color"], alpha=0.15, lw=0)
    axes.set_xscale("log")
    first, last = axes.get_xlim()
    axes.set_xlim(min(first, last / 10), last)  # so that some power of ten gets a label
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _gap_axis(axes, "y", [gap for curves in by_method.values() for gap in curves.gaps.flat])
    title = f"{problem}: mean and range over seeds"
    _label(axes, "environment steps", "optimality gap (estimate)", title)
    _methods_key(figure, list(looks.items()))
    return figure


def against_frontier(summary: Summary, problem: str) -> Figure | None:
    """Each method's distortion and age on a problem, beside its frontier if that is known."""
    reference = summary.findings.references.get(problem)
    if reference is None or reference.frontier is None:
        return None
    figure, axes = _panel(2.3)
    rows = [row for row in summary.rows if row.problem == problem]
    optimum = reference.solution.excess_age, reference.solution.distortion
    oldest = max([optimum[0], *(row.excess_age.estimate for row in rows)])
    frontier = from_record(reference.frontier)
    draw_frontier(axes, frontier, 1.15 * oldest + 0.3)
    star: Look = {"marker": "*", "color": "black", "mfc": "white", "ms": 11}
    axes.plot(*optimum, **star)
    looks = {row.method: _method_look(summary, row.method) | _NO_LINE for row in rows}
    for row in reversed(rows):
        axes.plot(row.excess_age.estimate, row.distortion.estimate, **looks[row.method])
    _label(axes, "excess age", "distortion", problem)
    marks: list[tuple[str, Look]] = [
        (f"frontier, {quality(frontier)}", {"color": "black", "ls": "-"}),
        *([] if frontier.exact else [("its bounds", {"color": BAND_COLOUR, "ls": "-", "lw": 5})]),
        ("unachievable", {"color": "0.93", "ls": "-", "lw": 5}),
        ("lower bound past it", {"color": "0.35", "ls": "--"}),
        ("optimum at this η", star | {"ms": 7}),
    ]
    _methods_key(figure, marks + list(looks.items()))
    return figure
