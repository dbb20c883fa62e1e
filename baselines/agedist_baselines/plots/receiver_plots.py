"""Drawing what the receiver gets: the tail of its age, and the losses of each level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from agedist_baselines.plots.style import style
from agedist_baselines.support.wording import Record

_LEAST_SHARE = 1e-4  # of slots, that the tail is drawn down to
_MOST_LABELS = 12


class Receiver(NamedTuple):
    """A record with "age_tail", "loss_rates" and their standard errors, and how to draw it."""

    figures: Record
    label: str
    colour: str


def draw_age_tails(axes: Axes, receivers: Sequence[Receiver]) -> None:
    """Each tail, in a band of two standard errors."""
    oldest = 1
    for figures, label, colour in receivers:
        tail, stderr = (np.append(figures[key], 0) for key in ("age_tail", "age_tail_stderr"))
        limits = np.arange(len(tail))
        axes.step(limits, tail, where="post", color=colour, label=label)
        low, high = tail - 2 * stderr, tail + 2 * stderr
        axes.fill_between(limits, low, high, step="post", color=colour, alpha=0.2, lw=0)
        oldest = max(oldest, int(np.count_nonzero(tail >= _LEAST_SHARE)))
    axes.set(yscale="log", ylim=(_LEAST_SHARE, 1.3), xlim=(0, 1.04 * oldest))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style(axes, "limit, in slots", "share of slots", "Age of information over a limit")


def draw_loss_rates(axes: Axes, receivers: Sequence[Receiver], problem: Record) -> None:
    """A group of bars for each level, with two standard errors."""
    first = int(problem["variant"] == "sporadic")  # its value 0 is no packet
    values = problem["values"][first:]
    places = np.arange(len(values))
    width = 0.8 / len(receivers)
    for number, (figures, _, colour) in enumerate(receivers):
        rates, stderr = (
            np.array(figures[key][first:], float) for key in ("loss_rates", "loss_rates_stderr")
        )
        left = places - 0.4 + number * width
        axes.bar(left, rates, width, align="edge", color=colour, yerr=2 * stderr, ecolor="0.3")
    every = -(-len(values) // _MOST_LABELS)
    axes.set_xticks(places[::every], [f"{value:.3g}" for value in values[::every]])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(0, 1.02)
    style(axes, "importance", "share of its packets", "Lost packets")
