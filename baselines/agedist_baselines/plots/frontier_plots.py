"""Drawing the frontier, and saving it."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from agedist_baselines.plots.style import image_bytes, new_figure, our_settings, style
from agedist_baselines.solving.frontier import Frontier, converse
from agedist_baselines.support import files
from agedist_baselines.support.file_sets import write_together
from agedist_baselines.support.wording import Record

FRONTIER_FILES = ("frontier.csv", "frontier.json", "frontier.png")
FORMAT_VERSION = 1
_MOST_MARKERS = 25  # more corners than these would hide the line


def draw_frontier(axes: Axes, found: Record, max_age: float, name: str = "optimal") -> None:
    """Draw a `Frontier.to_dict`: the best tradeoff, and the bounds that hold past its end."""
    points = np.array([(point["excess_age"], point["distortion"]) for point in found["points"]])
    exact_count = sum(point["exact"] for point in found["points"])  # these come first
    quality = "exact" if found["exact"] else f"exact to {found['error']:.0e}"
    if exact_count < len(points):
        quality = "exact corners"
    marker = "." if exact_count < _MOST_MARKERS else ""
    exact = points[:exact_count]
    axes.plot(*exact.T, color="black", lw=1.6, marker=marker, label=f"{name} ({quality})")
    if exact_count < len(points):
        estimated = points[max(exact_count - 1, 0) :]
        axes.plot(*estimated.T, ":", color="black", label=f"{name} (estimate)")

    floor = found["min_distortion"]
    ages = np.linspace(points[0, 0], max_age, 400)
    bound = converse(found["tangents"], floor, ages)
    past = ages >= points[-1, 0]
    axes.fill_between(ages, floor, bound, color="0.93", lw=0, label="unachievable")
    axes.plot(ages[past], bound[past], color="0.35", ls=(0, (6, 2)), lw=1, label="converse (bound)")
    axes.axhline(floor, color="0.6", lw=0.8, label="least distortion (bound)")
    axes.set_xlim(points[0, 0] - 0.02 * max_age, max_age)


@our_settings()
def save_frontier(found: Frontier, folder: Path, *, overwrite: bool = False) -> None:
    """Write `FRONTIER_FILES`."""
    figure = new_figure()
    axes = figure.subplots()
    draw_frontier(axes, found.to_dict(), 1.5 * found.points[-1].excess_age + 0.5)
    style(axes, "excess age", "distortion", f"Frontier up to K = {found.problem.buffer_size}")
    axes.legend(frameon=False)
    rows = [asdict(point) | {"version": FORMAT_VERSION} for point in found.points]
    record = files.stamp("frontier", FORMAT_VERSION) | found.to_dict()
    contents: tuple[str | bytes, ...] = (
        files.csv_text(rows),
        files.json_text(record),
        image_bytes(figure, "png"),
    )
    write_together(folder, dict(zip(FRONTIER_FILES, contents, strict=True)), overwrite=overwrite)
