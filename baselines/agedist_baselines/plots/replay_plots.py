"""Drawing the cost along a recording, and saving a comparison of replays."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agedist_baselines.plots.receiver_plots import Receiver, draw_age_tails, draw_loss_rates
from agedist_baselines.plots.style import COLOURS, image_bytes, new_figure, our_settings, style
from agedist_baselines.support import files
from agedist_baselines.support.file_sets import write_together
from agedist_baselines.support.wording import Record

REPLAY_FILES = ("replay.csv", "replay.json", "replay.png")
FORMAT_VERSION = 3


def replay_figure(record: Record) -> Figure:
    """For a `Replayer.to_dict`: the link's rate, the cost, the regret so far, and the receiver."""
    edges = np.array([0, *record["stretches"]["last_slot"]])
    shares = np.diff(edges) / edges[-1]  # of the recording, in each stretch
    best = np.array(record["hindsight"]["stretch_costs"])
    figure = new_figure(8.0, 9.6)
    halves = figure.add_gridspec(2, height_ratios=(6.3, 2.8))
    along, overall = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    link, local, running = along.subplots(3, sharex=True, height_ratios=(1, 2.4, 1.8))
    receivers = [Receiver(record["hindsight"], "hindsight", "black")]
    rates = record["stretches"]["speaking_times"] / np.diff(edges)
    link.stairs(rates, edges, fill=True, color="0.75")
    handles = [local.stairs(best / shares, edges, baseline=None, color="black", lw=1.5, zorder=3)]
    labels = [f"hindsight: {record['hindsight']['cost']:.4g} (exact)"]
    for row, colour in zip(record["policies"], cycle(COLOURS), strict=False):
        costs = np.array(row["stretch_costs"])
        handles.append(local.stairs(costs / shares, edges, baseline=None, color=colour, lw=1.1))
        quality = "exact" if row["exact"] else "estimate"
        labels.append(f"{row['policy']}: {row['cost']:.4g} ({quality})")
        receivers.append(Receiver(row, row["policy"], colour))
        running.plot(edges, np.append(0, np.cumsum(costs - best)), color=colour)
    running.axhline(0, color="black", lw=1.5)
    running.set_xlim(0, edges[-1])
    local.set_ylim(bottom=0)
    drawn = "" if record["seed"] is None else f", importance drawn with seed {record['seed']}"
    style(link, "", "speaking times\nper slot", f"Cost along the recording{drawn}")
    style(local, "", "cost in each stretch")
    style(running, "slot", "cost so far, less hindsight's")
    tails, losses = overall.subplots(1, 2)
    draw_age_tails(tails, receivers)
    draw_loss_rates(losses, receivers, record["problem"])
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


@our_settings()
def save_replays(record: Record, folder: Path, *, overwrite: bool = False) -> None:
    """Write `REPLAY_FILES`."""
    rows = [
        {key: value for key, value in row.items() if not isinstance(value, list)}
        | {"version": FORMAT_VERSION}
        for row in ({"policy": "hindsight"} | record["hindsight"], *record["policies"])
    ]
    contents: tuple[str | bytes, ...] = (
        files.csv_text(rows),
        files.json_text(files.stamp("replay", FORMAT_VERSION) | dict(record)),
        image_bytes(replay_figure(record), "png"),
    )
    write_together(folder, dict(zip(REPLAY_FILES, contents, strict=True)), overwrite=overwrite)
