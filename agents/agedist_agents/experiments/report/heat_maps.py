"""What an agent does, as heat maps.

A report has four for each agent and problem. So in the page each is only an image with a pixel for
each cell, and its ticks: about 2 kB, where a matplotlib figure takes a hundred times that.
"""

import base64
import io
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from agedist_agents.experiments.analysis.rows import Row
from agedist_agents.experiments.records import Explained, Opaque, ScoreResult
from agedist_agents.experiments.report.charts import WIDTH, wrapped
from agedist_agents.experiments.report.tables import contents
from agedist_baselines.plots.explanation_plots import DEPARTURE_RANGE, ChanceMaps
from agedist_baselines.plots.style import COLOURS
from agedist_baselines.scoring.maps import DepartureCells
from agedist_baselines.support.rounding import rounded
from agedist_env.support.arrays import Floats

_SHADES = 32  # of a colour scale
_PANEL_HEIGHT = 1.98  # inches, with its title, labels and colour scale
_SCALES = {"chance": "viridis", "departure": "YlOrRd"}


@dataclass(frozen=True)
class HeatMap:
    """One panel. A place on an axis is a share of its length, from the left or the bottom.

    Attributes:
        picture: A pixel for each cell.
        xticks: Each tick's place and label; likewise `yticks`.
        line: The places across of a straight line, at the bottom and at the top; or None.
        scale: The name of its colour scale.
        scale_ends: The labels of that scale's two ends, or None if no cell is filled.
    """

    title: str
    picture: Image.Image
    xlabel: str
    ylabel: str
    xticks: list[tuple[float, int]]
    yticks: list[tuple[float, int]]
    line: tuple[float, float] | None
    scale: str
    scale_ends: tuple[str, str] | None

    @property
    def image(self) -> str:
        """The picture, as the address of a PNG image."""
        stream = io.BytesIO()
        self.picture.save(stream, "png", optimize=True)
        return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def scale_colours() -> dict[str, list[str]]:
    """Some evenly spaced colours of each scale, for its key."""
    return {
        scale: [to_hex(tuple(rgba)) for rgba in matplotlib.colormaps[name](np.linspace(0, 1, 9))]
        for scale, name in _SCALES.items()
    }


def _picture(cells: Floats, scale: str) -> Image.Image:
    """`cells` go from 0 to 1 and are indexed [up, across]. A NaN stays blank."""
    shades = np.nan_to_num((cells * (_SHADES - 1)).round(), nan=_SHADES).astype(np.uint8)
    colours = matplotlib.colormaps[_SCALES[scale]](np.linspace(0, 1, _SHADES), bytes=True)
    image = Image.fromarray(shades[::-1])
    image.putpalette([*colours[:, :3].ravel().tolist(), 255, 255, 255])
    return image


def _place(value: float, edges: Floats) -> float:
    return float((value - edges[0]) / (edges[-1] - edges[0]))


def _ticks(edges: Floats) -> list[tuple[float, int]]:
    values = MaxNLocator(5, integer=True, min_n_ticks=1).tick_values(edges[0], edges[-1])
    return [(_place(value, edges), int(value)) for value in values if edges[0] < value < edges[-1]]


def chance_maps(explanation: Opaque, title: str) -> list[HeatMap]:
    """The chances of sending, under a policy and under the optimal one."""
    maps = ChanceMaps.of(explanation)
    line = None
    if maps.rule is not None:
        line = _place(maps.rule[0], maps.ages), _place(maps.rule[-1], maps.ages)
    return [
        HeatMap(
            title=f"Chance of sending: {whose}",
            picture=_picture(cells, "chance"),
            xlabel=maps.xlabel,
            ylabel=maps.ylabel,
            xticks=_ticks(maps.ages),
            yticks=_ticks(maps.counts),
            line=line if cells is maps.own else None,
            scale="chance",
            scale_ends=("0%", "100%"),
        )
        for whose, cells in ((title, maps.own), (maps.optimal_title, maps.optimal))
    ]


def _percent(share: float) -> str:
    if 0 < share < 1e-5:  # with all its zeros, it would not fit under a colour scale
        return f"{100 * share:.0e}%".replace("e-0", "e-")
    return f"{rounded(share, digits=2, percent=True)}%"


def departure_maps(results: Sequence[ScoreResult]) -> list[HeatMap]:
    """How often an agent sends another age than the reference, and what that costs."""
    by_seed = [result.departures for result in results if result.departures is not None]
    if not by_seed:
        return []
    edges, shares, gaps = DepartureCells.of(np.vstack(by_seed), results[0].score.optimal_cost)
    parts = (
        (shares / len(by_seed), "It departs in about {} of steps"),
        (gaps / len(by_seed), "That costs about {} of J*"),
    )
    maps = []
    for sums, title in parts:
        cells = np.full_like(sums, np.nan)
        if (top := sums.max()) > 0:
            cells[sums > 0] = LogNorm(top / DEPARTURE_RANGE, top, clip=True)(sums[sums > 0])
        heat_map = HeatMap(
            title=title.format(_percent(sums.sum())),
            picture=_picture(cells, "departure"),
            xlabel="age the optimal policy sends",
            ylabel="age the agent sends",
            xticks=_ticks(edges),
            yticks=_ticks(edges),
            line=(0.0, 1.0),
            scale="departure",
            scale_ends=(_percent(top / DEPARTURE_RANGE), _percent(top)) if top > 0 else None,
        )
        maps.append(heat_map)
    return maps


def nearest_rule(explained: Explained) -> str:
    """The simple rule that is nearest to a policy, how well it agrees, and its optimality gap."""
    gap = contents.share(explained.nearest_gap, explained.gap_is_exact)
    return (
        f"The nearest rule is {explained.nearest}. It agrees at about {explained.agreement:.1%} of "
        f"speaking times, and its optimality gap is {gap.value}% {gap.interval or '(exact)'}."
    )


@dataclass(frozen=True)
class Behaviour:
    """What one agent does on one problem: its heat maps, and its nearest rule in words."""

    maps: list[HeatMap]
    nearest_rule: str = ""

    @classmethod
    def of(cls, row: Row) -> "Behaviour":
        """The chances of the seed of median cost stand for all: a mean of policies is no policy."""
        median = sorted(row.results, key=lambda result: result.score.cost)[len(row.results) // 2]
        departures = departure_maps(row.results)
        if median.explained is None:
            return cls(departures)
        chances = chance_maps(median.explained.chances, f"seed {median.job.seed}")
        return cls(chances + departures, nearest_rule(median.explained))

    def figure(self, title: str) -> Figure | None:
        """The maps, two by two. Places are in inches, since an automatic layout is slow."""
        if not self.maps:
            return None
        title = wrapped(title, 48)
        height = 0.05 + 0.14 * len(title.splitlines()) + _PANEL_HEIGHT * len(self.maps) / 2
        figure = Figure((WIDTH, height))
        figure.text(0.5, 1 - 0.04 / height, title, ha="center", va="top")
        for number, one in enumerate(self.maps):
            line, column = divmod(number, 2)
            left = 0.55 + column * WIDTH / 2
            bottom = 0.66 + _PANEL_HEIGHT * (len(self.maps) // 2 - 1 - line)
            _draw(figure, one, left, bottom)
        return figure


def _draw(figure: Figure, one: HeatMap, left: float, bottom: float) -> None:
    """A square of one inch, with its colour scale below."""
    width, height = figure.get_size_inches()
    axes = figure.add_axes((left / width, bottom / height, 1 / width, 1 / height))
    # Enlarged, since many viewers of PDF would blur so few pixels.
    pixels = np.array(one.picture.convert("RGB")).repeat(8, axis=0).repeat(8, axis=1)
    axes.imshow(pixels, extent=(0, 1, 0, 1), aspect="auto", interpolation="none")
    if one.line:
        axes.plot(one.line, (0, 1), color=COLOURS[1] if one.scale == "chance" else "0.5", lw=1)
    for axis, ticks, label in (
        (axes.xaxis, one.xticks[:: 1 + (len(one.xticks) > 3)], one.xlabel),
        (axes.yaxis, one.yticks, one.ylabel),
    ):
        axis.set_ticks([place for place, _ in ticks], [str(value) for _, value in ticks])
        axis.set_label_text(textwrap.fill(label, 22), fontsize="small")
        axis.set_tick_params(length=2, pad=1.5)
        axis.labelpad = 1.5
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.set_title(textwrap.fill(one.title, 19), fontsize="small", pad=3, y=1)
    if one.scale_ends:
        bar = figure.add_axes((left / width, (bottom - 0.47) / height, 1 / width, 0.05 / height))
        bar.imshow([np.arange(256)], _SCALES[one.scale], aspect="auto", interpolation="none")
        bar.set_axis_off()
        for x, end, side in zip((0, 1), one.scale_ends, ("left", "right"), strict=True):
            bar.text(x, -0.4, end, transform=bar.transAxes, ha=side, va="top", fontsize="small")
