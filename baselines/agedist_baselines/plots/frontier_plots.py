"""Drawing the frontier, and saving it."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agedist_baselines.plots.style import COLOURS, image_bytes, new_figure, our_settings, style
from agedist_baselines.solving.frontier import Frontier
from agedist_baselines.solving.frontier.result import FILE_NAME, FORMAT_VERSION, band_of, file_text
from agedist_baselines.support import files, wording
from agedist_baselines.support.file_sets import write_together
from agedist_env.support.arrays import Floats

FRONTIER_FILES = ("frontier.csv", FILE_NAME, "frontier.png")
_MOST_MARKERS = 25  # more corners than these would hide the line
_DRAWN_AGES = 200
_WIDTH_AGES = 2000  # the width rises and falls between any two points
BAND_COLOUR = COLOURS[5]


def _ages(found: Frontier, last: float, count: int = _DRAWN_AGES) -> Floats:
    """Enough ages up to `last` to draw the bounds, which bend at every point."""
    own = [point.excess_age for point in found.points if point.excess_age <= last]
    return np.union1d(np.linspace(found.points[0].excess_age, last, count), own)


def quality(found: Frontier) -> str:
    """What the line through its points is."""
    if found.exact:
        return "exact"
    return "exact corners" if all(point.exact for point in found.points) else "estimate"


def draw_frontier(axes: Axes, found: Frontier, max_age: float, name: str = "optimal") -> None:
    """Draw the best tradeoff between its two bounds, and the bounds that hold past its end."""
    points = np.array([(point.excess_age, point.distortion) for point in found.points])
    marker = "." if len(points) < _MOST_MARKERS else ""
    axes.plot(*points.T, color="black", lw=1.3, marker=marker, label=f"{name} ({quality(found)})")

    floor = found.min_distortion
    ages = _ages(found, max_age)
    lower = found.lower_bound(ages)
    past = ages >= points[-1, 0]
    if not found.exact:
        # A file of version 1 has no upper bounds for its estimated points.
        known = ages <= (found.max_age if found.points[-1].upper is None else points[-1, 0])
        sure = wording.sureness(found.confidence)
        width = wording.share_up(found.width)
        label = f"its bounds ({sure}):\n{width} apart to age {found.max_age:.3g}"
        upper = found.upper_bound(ages[known])
        axes.fill_between(ages[known], lower[known], upper, label=label, color=BAND_COLOUR, lw=0)
    axes.fill_between(ages, floor, lower, color="0.93", lw=0, label="unachievable")
    if past.any():
        dashed: dict[str, Any] = {"color": "0.35", "ls": (0, (6, 2)), "lw": 1}
        axes.plot(ages[past], lower[past], label="converse (bound)", **dashed)
    axes.axhline(floor, color="0.6", lw=0.8, label="least distortion (bound)")
    axes.set_xlim(points[0, 0] - 0.02 * max_age, max_age)


def _draw_width(axes: Axes, found: Frontier) -> None:
    """The band is mostly thinner than the line, so its width gets a panel."""
    ages = _ages(found, found.max_age, _WIDTH_AGES)
    axes.fill_between(ages, 0, 100 * band_of(found).widths(ages), color=BAND_COLOUR, lw=0)
    if found.tolerance:
        axes.axhline(100 * found.tolerance, color="0.35", lw=0.8, ls=":")
    axes.set_ylim(0)
    style(axes, "excess age", "bounds apart, %")


def _figure(found: Frontier) -> Figure:
    if found.exact:
        figure = new_figure()
        axes = figure.subplots()
    else:
        figure = new_figure(height=5.4)
        axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1))
        _draw_width(below, found)
    draw_frontier(axes, found, 1.3 * found.points[-1].excess_age + 0.5)
    title = f"Frontier up to K = {found.problem.buffer_size:,}"
    style(axes, "excess age" if found.exact else "", "distortion", title)
    axes.legend(frameon=False)
    return figure


def _table(found: Frontier) -> str:
    """A row for each point. The columns of version 1 keep their places."""
    ages = [point.excess_age for point in found.points]
    rows = []
    for point, lower, upper in zip(
        found.points,
        found.lower_bound(ages).tolist(),
        found.upper_bound(ages).tolist(),
        strict=True,
    ):
        own = asdict(point)
        added = {name: own.pop(name) for name in ("upper", "age_margin")}
        bounds = {"distortion_lower": lower, "distortion_upper": upper}
        rows.append(own | {"version": FORMAT_VERSION} | bounds | added)
    return files.csv_text(rows)


@our_settings()
def save_frontier(found: Frontier, folder: Path, *, overwrite: bool = False) -> None:
    """Write `FRONTIER_FILES`."""
    contents: tuple[str | bytes, ...] = (
        _table(found),
        file_text(found),
        image_bytes(_figure(found), "png"),
    )
    write_together(folder, dict(zip(FRONTIER_FILES, contents, strict=True)), overwrite=overwrite)
