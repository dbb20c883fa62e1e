"""Drawing an explanation, and saving it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from agedist_baselines.plots.receiver_plots import Receiver, draw_age_tails, draw_loss_rates
from agedist_baselines.plots.style import COLOURS, image_bytes, new_figure, our_settings, style
from agedist_baselines.scoring.maps import DepartureCells, chances
from agedist_baselines.support import diagnosis_wording, files, wording
from agedist_baselines.support.file_sets import write_together
from agedist_baselines.support.wording import Record
from agedist_env.support.arrays import Floats

EXPLANATION_FILES = ("explanation.json", "explanation.png", "mistakes.png", "receiver.png")
FORMAT_VERSION = 3
DEPARTURE_RANGE = 1000  # from the faintest to the darkest cell of a map
_LEAST_MET = 3  # a cell with fewer packets stays blank


@dataclass(frozen=True)
class ChanceMaps:
    """What there is to draw of an `Explanation.to_dict`.

    Attributes:
        ages: The edges of the cells across.
        counts: Those of the cells upwards.
        own: The policy's chance of sending, indexed [count, age]; NaN where it was seldom met.
        optimal: The same for the optimal policy, which `optimal_title` names.
        rule: The age of the nearest rule's boundary at each of `counts`, if it has one.
    """

    ages: Floats
    counts: Floats
    own: Floats
    optimal: Floats
    optimal_title: str
    rule: Floats | None
    xlabel: str
    ylabel: str

    @classmethod
    def of(cls, found: Record) -> "ChanceMaps":
        counts = _edges(found["counts"])
        rule = None
        xlabel = "bits kept"
        ylabel = "bits in the buffer"
        if found["boundary"]:
            limit, slope = found["boundary"]
            rule = limit - slope * counts
            xlabel = f"age of a packet of value {found['value']:g}"
            ylabel = "newer packets at least as important"
        is_optimal = found["nearest_score"]["optimal_exact"]
        return cls(
            ages=_edges(found["ages"]),
            counts=counts,
            own=chances(found["sent"], found["met"], _LEAST_MET),
            optimal=chances(found["optimal_sent"], found["optimal_met"], _LEAST_MET),
            optimal_title="the optimal policy" if is_optimal else "the best known",
            rule=rule,
            xlabel=xlabel,
            ylabel=ylabel,
        )


def _edges(firsts: list[int]) -> Floats:
    """The edges of cells of one width, given the least whole number in each."""
    width = firsts[1] if len(firsts) > 1 else 1
    return np.linspace(-0.5, len(firsts) * width - 0.5, len(firsts) + 1)


def explanation_figure(found: Record, name: str) -> Figure:
    """The chances in an `Explanation.to_dict`: of the policy `name`, and of the optimal one."""
    figure = new_figure(9.5, 4.1)
    maps = ChanceMaps.of(found)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    contents = ((maps.own, name, maps.ylabel), (maps.optimal, maps.optimal_title, ""))
    for axes, (cells, title, ylabel) in zip(panels, contents, strict=True):
        mesh = axes.pcolormesh(
            maps.ages, maps.counts, cells, vmin=0, vmax=1, cmap="viridis", rasterized=True
        )
        if maps.rule is not None and cells is maps.own:
            axes.plot(maps.rule, maps.counts, color=COLOURS[1], lw=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlim=maps.ages[[0, -1]], ylim=maps.counts[[0, -1]])
        style(axes, maps.xlabel, ylabel, title)
    label = "chance of sending it, if no older one is sent"
    figure.colorbar(mesh, ax=panels, label=label, format=PercentFormatter(1))
    drawn = " (the line on the left)" if found["boundary"] else ""
    figure.supxlabel(f"Nearest rule{drawn}: {diagnosis_wording.nearest_rule(found)}", fontsize=8.5)
    return figure


def mistakes_figure(found: Record, name: str) -> Figure:
    """The parts of the gap in an `Explanation.to_dict`, and the maps of its departures."""
    figure = new_figure(11.0, 3.7)
    bars, *maps = figure.subplots(1, 3, width_ratios=(0.9, 1, 1))
    score = found["score"]
    kinds = [kind for kind, part in found["gap_parts"].items() if part or kind != "unexplained"]
    parts, stderr = (
        np.nan_to_num([100 * found[key][kind] for kind in kinds], posinf=0)
        for key in ("gap_parts", "gap_parts_stderr")
    )
    bars.barh(kinds, parts, xerr=2 * stderr, color=COLOURS[0], ecolor="0.3")
    bars.invert_yaxis()
    if not parts.any():
        bars.set_xlim(0, 1)
    bars.xaxis.set_major_locator(MaxNLocator(4))
    quality = "estimates" if score["optimal_exact"] else "approximate"
    title = f"Its gap of {wording.percent(score['gap'])}, by what it sends"
    style(bars, f"% of J* ({quality})", "", title)

    cells = DepartureCells.of(found["departures"], score["optimal_cost"])
    best = "optimal" if score["optimal_exact"] else "best known"
    contents = (
        (cells.shares, "How often it departs", "% of speaking times"),
        (cells.gaps, "What that costs", "% of J*"),
    )
    for axes, (sums, title, unit) in zip(maps, contents, strict=True):
        if (top := 100 * sums.max()) > 0:
            shown = np.where(sums > 0, 100 * sums, np.nan)
            scale = LogNorm(top / DEPARTURE_RANGE, top, clip=True)
            mesh = axes.pcolormesh(cells.edges, cells.edges, shown, norm=scale, cmap="YlOrRd")
            figure.colorbar(mesh, ax=axes, label=unit, format="%g")
        ends = cells.edges[[0, -1]]
        axes.plot(ends, ends, color="0.5", lw=1)
        axes.set(xlim=ends, ylim=ends)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        style(axes, f"age that the {best} policy sends", "age that it sends", title)
    figure.suptitle(name)
    return figure


def receiver_figure(found: Record, name: str) -> Figure:
    """The tail of the age and the loss rates in an `Explanation.to_dict` with its "problem"."""
    figure = new_figure(9.5, 3.7)
    tails, losses = figure.subplots(1, 2, width_ratios=(1.4, 1))
    best = "the optimal policy" if found["score"]["optimal_exact"] else "the best known"
    receivers = [Receiver(found, name, COLOURS[0]), Receiver(found["optimal"], best, "0.35")]
    draw_age_tails(tails, receivers)
    draw_loss_rates(losses, receivers, found["problem"])
    tails.legend(tails.lines, [name, best], frameon=False)
    figure.supxlabel("Estimates, with two standard errors", fontsize=8.5)
    return figure


@our_settings()
def save_explanation(record: Record, folder: Path, *, overwrite: bool = False) -> None:
    """Write `EXPLANATION_FILES`, for an `Explanation.to_dict` with its "policy" and "problem"."""
    drawings = explanation_figure, mistakes_figure, receiver_figure
    contents: tuple[str | bytes, ...] = (
        files.json_text(files.stamp("explanation", FORMAT_VERSION) | dict(record)),
        *(image_bytes(draw(record, record["policy"]), "png") for draw in drawings),
    )
    write_together(folder, dict(zip(EXPLANATION_FILES, contents, strict=True)), overwrite=overwrite)
