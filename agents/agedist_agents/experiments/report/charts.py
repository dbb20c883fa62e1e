"""The report's figures."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from agedist_agents.experiments.learning_curves import Curves
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.results import Results, optima
from agedist_baselines.plots.frontier_plots import draw_frontier
from agedist_baselines.plots.style import COLOURS, new_figure, style

_LINEAR_BELOW = 1e-4  # gaps are drawn on a log scale above this, so that 0 has a place
_PERCENT = FuncFormatter(
    lambda gap, _: np.format_float_positional(round(100 * gap, 12), trim="-") + "%"
)
_MAX_BINS = 32


def _look(results: Results, name: str) -> dict[str, Any]:
    """A method's colour and marker: round for agents, and other shapes for fixed policies."""
    methods = results.experiment["methods"]
    place = [method["name"] for method in methods].index(name)
    marker = "o" if methods[place]["kind"] == "agent" else "sD^vP<X>"[place % 8]
    return {"color": COLOURS[place % len(COLOURS)], "marker": marker, "ms": 5}


def _panels(titles: list[str], height: float = 3.2) -> tuple[Figure, Iterator[tuple[str, Axes]]]:
    """A figure with up to three panels to a row, and each panel with its title."""
    columns = max(1, min(len(titles), 3))
    rows = max(1, math.ceil(len(titles) / columns))
    figure = new_figure(4.0 * columns + 1.5, height * rows)
    numbered = enumerate(titles, 1)
    return figure, ((title, figure.add_subplot(rows, columns, n)) for n, title in numbered)


def _legend(figure: Figure, results: Results, names: list[str]) -> None:
    shown = list(dict.fromkeys(names))
    handles = [Line2D([], [], ls="", **_look(results, name)) for name in shown]
    figure.legend(handles, shown, loc="outside right upper", frameon=False, fontsize=9)


def _gap_axis(axes: Axes, which: str, largest: float) -> None:
    """Make the "x" or "y" axis one of optimality gaps, up to `largest`."""
    getattr(axes, f"set_{which}scale")("symlog", linthresh=_LINEAR_BELOW, linscale=0.6)
    getattr(axes, f"{which}axis").set_major_formatter(_PERCENT)
    getattr(axes, f"set_{which}lim")(-0.1 * _LINEAR_BELOW, max(2 * largest, 10 * _LINEAR_BELOW))


def _finite_rows(results: Results) -> list[Record]:
    return [row for row in results.rows if math.isfinite(row["gap_upper"])]


def _bars(row: Record) -> tuple[float, list[list[float]]]:
    """A row's optimality gap and its error bars, as `errorbar` takes them. They stop at 0."""
    lower, gap, upper = (max(row[key], 0.0) for key in ("gap_lower", "gap", "gap_upper"))
    return gap, [[gap - lower], [upper - gap]]


def gaps(results: Results) -> Figure:
    """A panel for each problem, with each method's optimality gap and its interval."""
    rows = _finite_rows(results)
    problems = list(dict.fromkeys(row["problem"] for row in rows))
    figure, panels = _panels(problems, 1.3 + 0.24 * len(results.experiment["methods"]))
    for problem, axes in panels:
        own = sorted(
            (row for row in rows if row["problem"] == problem), key=lambda row: -row["gap"]
        )
        for place, row in enumerate(own):
            gap, bars = _bars(row)
            axes.errorbar(gap, place, xerr=bars, capsize=3, **_look(results, row["method"]))
        axes.set_yticks(range(len(own)), [row["method"] for row in own])
        axes.axvline(0, color="black", lw=1)
        axes.set_ylim(-0.6, len(own) - 0.4)
        _gap_axis(axes, "x", max(row["gap_upper"] for row in rows))
        kind = "exact" if own[0]["optimal_exact"] else "estimate"
        style(axes, "optimality gap", "", f"{problem}: J* = {own[0]['optimal_cost']:.5g} ({kind})")
    return figure


def gap_against_size(results: Results) -> Figure | None:
    """A panel for each family of problems that differ only in η and K, if there is any."""
    families: dict[str, list[str]] = {}
    for entry in results.experiment["problems"]:
        family = repr(entry["problem"] | {"eta": None, "buffer_size": None})
        families.setdefault(family, []).append(entry["name"])
    members = {", ".join(names): names for names in families.values() if len(names) > 1}
    if not members:
        return None
    figure, panels = _panels(list(members), 3.8)
    drawn = []
    for title, axes in panels:
        rows = [row for row in _finite_rows(results) if row["problem"] in members[title]]
        rows.sort(key=lambda row: row["buffer_size"])
        for method in dict.fromkeys(row["method"] for row in rows):
            own = [row for row in rows if row["method"] == method]
            values, bars = zip(*map(_bars, own), strict=True)
            sizes = [row["buffer_size"] for row in own]
            look = _look(results, method)
            line = "-" if own[0]["seeds"] else "--"
            axes.errorbar(sizes, values, np.hstack(bars), ls=line, lw=1, capsize=2, **look)
            drawn.append(method)
        sizes = sorted({row["buffer_size"] for row in rows})
        axes.set_xscale("log")
        axes.set_xticks(sizes, map(str, sizes))
        axes.xaxis.set_minor_formatter(NullFormatter())
        _gap_axis(axes, "y", max((row["gap_upper"] for row in rows), default=0))
        style(axes, "buffer size K", "optimality gap", title[:50])
    _legend(figure, results, drawn)
    return figure


def learning_curves(results: Results) -> Figure:
    """A panel for each problem, with each agent's mean curve and its range over seeds."""
    optimum = optima(results)
    by_problem: dict[str, dict[str, Curves]] = {}
    for (problem, method), records in results.groups().items():
        if curves := Curves.of(records, optimum[problem]["cost"]):
            by_problem.setdefault(problem, {})[method] = curves
    figure, panels = _panels(list(by_problem))
    for problem, axes in panels:
        largest = 0.0
        for method, curves in by_problem[problem].items():
            colour = _look(results, method)["color"]
            steps = curves.steps.max(axis=0)
            lowest = curves.gaps.min(axis=0)
            highest = curves.gaps.max(axis=0)
            axes.plot(steps, curves.gaps.mean(axis=0), color=colour, marker=".")
            axes.fill_between(steps, lowest, highest, color=colour, alpha=0.15, lw=0)
            largest = np.nanmax(np.append(curves.gaps, largest))
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
        _gap_axis(axes, "y", largest)
        style(axes, "environment steps", "optimality gap", problem)
    _legend(figure, results, [method for methods in by_problem.values() for method in methods])
    return figure


def against_frontier(results: Results) -> Figure:
    """A panel for each problem, with each method's distortion and age beside the best tradeoff."""
    figure, panels = _panels(list(results.references))
    for problem, axes in panels:
        rows = [row for row in results.rows if row["problem"] == problem]
        reference = results.references[problem]
        optimum = reference["solution"]["excess_age"], reference["solution"]["distortion"]
        oldest = max([optimum[0], *(row["excess_age"] for row in rows)])
        draw_frontier(axes, reference["frontier"], 1.15 * oldest + 0.3)
        axes.plot(*optimum, "*", color="black", mfc="white", ms=15)
        for row in reversed(rows):
            axes.plot(row["excess_age"], row["distortion"], **_look(results, row["method"]))
        style(axes, "excess age", "distortion", problem)
    _legend(figure, results, [row["method"] for row in results.rows])
    return figure


def departures(records: list[Record], problem: str, method: str) -> Figure:
    """How often the policy sends another age than the reference, and what that costs."""
    best, sent, share, cost = np.vstack([record["departures"] for record in records]).T
    oldest = np.quantile(np.maximum(best, sent), 0.999, weights=share, method="inverted_cdf")
    step = math.ceil((oldest + 1) / _MAX_BINS)
    edges = np.arange(0, oldest + step + 1, step) - 0.5
    optimum = records[0]["score"]["optimal_cost"] or 1.0
    figure = new_figure(9.5, 3.7)
    parts = (
        (share / len(records), "differs in {:.2%} of steps", "share of steps"),
        (cost / len(records) / optimum, "which costs {:.4%} of J*", "share of J*"),
    )
    for axes, (weights, title, unit) in zip(figure.subplots(1, 2), parts, strict=True):
        weights = weights * (best != sent)
        ages = best.clip(max=oldest), sent.clip(max=oldest)
        cells = np.histogram2d(*ages, edges, weights=weights)[0]
        if (top := cells.max()) > 0:
            shown = np.ma.masked_less_equal(cells.T, 0)
            mesh = axes.pcolormesh(edges, edges, shown, norm=LogNorm(top / 1e3, top), cmap="YlOrRd")
            figure.colorbar(mesh, ax=axes, label=unit, format=_PERCENT)
        axes.plot(edges[[0, -1]], edges[[0, -1]], color="0.5", lw=0.8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        style(
            axes, "age the optimal policy sends", "age the agent sends", title.format(weights.sum())
        )
    figure.suptitle(f"{method} on {problem}")
    return figure
