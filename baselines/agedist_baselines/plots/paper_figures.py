"""The paper's three figures, with the optimum carried far past its limit."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agedist_baselines.plots.frontier_plots import draw_frontier
from agedist_baselines.plots.style import COLOURS, image_bytes, new_figure, our_settings, style
from agedist_baselines.policies.line import Line
from agedist_baselines.policies.line_search import cheapest_parameters
from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.policies.threshold import Threshold
from agedist_baselines.policies.windows import S1, S2, S3
from agedist_baselines.scoring.evaluate import evaluate
from agedist_baselines.scoring.score import Score
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.solving.frontier import Frontier, frontier
from agedist_baselines.solving.solve import solve
from agedist_baselines.support.file_sets import write_together
from agedist_env import Problem, ProblemWarning

PAPER_BUFFER = 17
LARGEST_BUFFER = 1000
_TOLERANCE = 1e-3  # far thinner than the line
_SUFFIXES = ("png", "pdf")
FIGURE_FILES = tuple(f"figure{n}.{suffix}" for n in (1, 2, 3) for suffix in _SUFFIXES)
_LINE_POINTS = 9  # at which the line rule is drawn
_LINE_STEPS = 2**17  # of the search for each
_REFERENCE_SECONDS = 0.3
_FIRST_LINE_SHARE = 0.2  # how far along the age axis the first of them is
_LONGEST_WINDOW = 100  # of the simple strategies
_MARKER_DISTANCE = 0.02  # of the panel's diagonal, at least
_PAST_THE_END = 1.1  # the age axis runs this much further than the optimum


def _draw_curve(axes: Axes, strategies: Iterable[Strategy], **look: Any) -> None:
    """Join the points that the strategies' formulas give."""
    distortions, ages = np.array([strategy.closed_form() for strategy in strategies]).T
    axes.plot(ages, distortions, lw=1.2, ms=3.5, markevery=_MARKER_DISTANCE, **look)


def _line_score(problem: Problem) -> Score:
    """Of the best line rule. Only its own figures are drawn, so a rough reference will do."""
    rule = Line(problem, *cheapest_parameters(problem, _LINE_STEPS))
    rough = solve(problem, time_budget=_REFERENCE_SECONDS)
    with warnings.catch_warnings(action="ignore", category=ProblemWarning):
        return evaluate(rule, problem, solution=rough, method="sampled")


def _draw_line_rule(axes: Axes, found: Frontier) -> None:
    """The best line rule at several prices, which are spread evenly along the frontier."""
    ages, prices = np.transpose([(point.excess_age, point.eta) for point in found.points])
    spread = np.interp(ages[-1] * np.linspace(_FIRST_LINE_SHARE, 1, _LINE_POINTS), ages, prices)
    scores = [_line_score(found.problem.replace(eta=float(eta))) for eta in spread]
    ages, distortions = np.transpose([(score.excess_age, score.distortion) for score in scores])
    axes.plot(ages, distortions, "*", color=COLOURS[3], ms=10, label="line rule (estimates)")


def _mark_the_paper(axes: Axes, problem: Problem) -> None:
    """Shade the ages that the paper's own algorithms could reach."""
    paper_eta = problem.eta * problem.buffer_size / PAPER_BUFFER
    reach = solve(problem.replace(eta=paper_eta)).excess_age
    label = f"the paper's reach, K = {PAPER_BUFFER}"
    axes.axvspan(0, reach, color=COLOURS[4], alpha=0.18, lw=0, label=label)


def _strategy_figure(found: Frontier, title: str) -> Figure:
    """The paper's figures 1 and 2: the best tradeoff, beside those of the simple strategies."""
    problem = found.problem
    figure = new_figure(height=4.8)
    axes = figure.subplots()
    max_age = _PAST_THE_END * found.points[-1].excess_age
    draw_frontier(axes, found, max_age, f"optimal to K = {problem.buffer_size:,}")
    _mark_the_paper(axes, problem)
    kinds: tuple[type[S1 | S2 | S3], ...] = (S1, S2, S3)
    for kind, colour, marker in zip(kinds, COLOURS, "osd", strict=False):
        curve = (kind(problem, window) for window in range(1, _LONGEST_WINDOW + 1))
        _draw_curve(axes, curve, color=colour, marker=marker, ls="--", label=kind.__name__)
    _draw_line_rule(axes, found)
    style(axes, "excess age", "distortion", title)
    axes.legend(frameon=False, fontsize=9, loc="upper right")
    return figure


def _headerless_figure(found: Frontier) -> Figure:
    """The paper's figure 3: threshold rules on headerless packets, with and without a code."""
    figure = new_figure(7.6)
    axes = figure.subplots()
    draw_frontier(axes, found, 12, "with headers")
    for bits, colours in ((3, COLOURS[:2]), (6, COLOURS[2:4])):
        kinds = (
            (f"raw, N = {bits}", {"bits": bits}),
            (f"Tunstall, N = {bits}", {"codewords": 2**bits}),
        )
        for (label, size), colour in zip(kinds, colours, strict=True):
            problem = found.problem.replace(eta=1, **size)
            curve = (Threshold(problem, tau) for tau in range(80))
            _draw_curve(axes, curve, color=colour, marker="o", label=label)
    style(axes, "excess age", "distortion", "Headerless N-bit packets in setting A")
    axes.set_ylim(0)
    figure.legend(
        title="Bounds hold only with headers", frameon=False, fontsize=9, loc="outside right center"
    )
    return figure


@our_settings()
def save_paper_figures(folder: Path, *, overwrite: bool = False) -> None:
    """Write `FIGURE_FILES`, with the optimum carried to K = 1,000."""
    setting_a, setting_b = (
        frontier(with_size({}, LARGEST_BUFFER, Problem.named(name).replace), tolerance=_TOLERANCE)
        for name in ("A17", "B50")
    )
    figures = (
        _strategy_figure(setting_a, "Setting A: P(V = 20) = 0.3, geometric gaps with p = 0.2"),
        _strategy_figure(setting_b, "Setting B: P(V = 20) = 0.2, geometric gaps with p = 0.3"),
        _headerless_figure(setting_a),
    )
    images = [image_bytes(figure, suffix) for figure in figures for suffix in _SUFFIXES]
    write_together(folder, dict(zip(FIGURE_FILES, images, strict=True)), overwrite=overwrite)
