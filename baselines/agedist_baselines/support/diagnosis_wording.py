"""An explanation's figures and the receiver's, as records and in words."""

import math
from collections.abc import Sequence
from typing import Any

from agedist_baselines.support.wording import Lines, Record, gap_quality, percent

_NEGLIGIBLE_SHARE = 1e-12
_LEAST_SHOWN, _MOST_SHOWN = 1e-4, 0.9  # of the tail of the age, in a table
_MISTAKES = {
    "older": "sends an older packet of the right level",
    "fresher": "sends a fresher packet of the right level",
    "less important": "sends a packet of a lower level",
    "more important": "sends a packet of a higher level",
}
_MISTAKES_IN_BITS = {"older": "keeps too many bits", "fresher": "keeps too few bits"}


def nearest_rule(explanation: Record) -> str:
    """An explanation's nearest rule, how well it agrees, and its own optimality gap."""
    score = explanation["nearest_score"]
    quality = gap_quality(score, score["method"] == "exact" and score["optimal_exact"])
    return (
        f"{explanation['nearest']}, which agrees at {explanation['agreement']:.1%} of speaking "
        f"times (estimate); its gap is {percent(score['gap'])} ({quality})"
    )


def receiver_record(result: Any, prefix: str = "") -> dict[str, list[float]]:
    """A result's tail of the age and loss rates, for JSON. The tail ends where it is negligible."""
    length = int((getattr(result, f"{prefix}age_tail") >= _NEGLIGIBLE_SHARE).sum())
    lengths = {"age_tail": length, "loss_rates": None}
    return {
        f"{name}{end}": getattr(result, f"{prefix}{name}{end}")[:kept].tolist()
        for name, kept in lengths.items()
        for end in ("", "_stderr")
    }


def share_and_error(share: float | None, stderr: float | None) -> str:
    """A share in percent: "12.3 ± 0.4" to the error's first digits, or without one to four."""
    if share is None or not math.isfinite(share):
        return "undefined"
    if not stderr or not math.isfinite(stderr):
        return f"{100 * share:.4g}"
    places = max(0, -math.floor(math.log10(100 * stderr / 2)))
    return f"{round(100 * share, places) + 0:.{places}f} ± {100 * stderr:.{places}f}"


def receiver_rows(receivers: Sequence[Record], problem: Record) -> dict[str, list[str]]:
    """By label, a cell in percent for each of some `receiver_record`s."""

    def entry(figures: Sequence[float], place: int) -> float:
        return figures[place] if place < len(figures) else 0.0

    def cells(name: str, place: int) -> list[str]:
        return [
            share_and_error(entry(one[name], place), entry(one[f"{name}_stderr"], place))
            for one in receivers
        ]

    # Round limits, at which some tail is neither nearly whole nor nearly gone.
    limits = [
        limit
        for limit in (first * 10**power for power in range(6) for first in (1, 2, 5))
        if any(_LEAST_SHOWN <= entry(one["age_tail"], limit) < _MOST_SHOWN for one in receivers)
    ]
    rows = {f"slots with age over {limit}": cells("age_tail", limit) for limit in limits[-5:]}
    for level, value in enumerate(problem["values"]):
        if value or problem["variant"] != "sporadic":
            rows[f"lost, of importance {value:g}"] = cells("loss_rates", level)
    return rows


def gap_split(explanation: Record) -> Lines:
    """An explanation's parts of the optimality gap, the largest first."""
    acts = _MISTAKES if explanation["boundary"] else _MISTAKES_IN_BITS
    parts = explanation["gap_parts"]
    lines = {}
    for kind in sorted(parts, key=lambda kind: (kind == "unexplained", -(parts[kind] or 0))):
        part = f"{share_and_error(parts[kind], explanation['gap_parts_stderr'][kind])}%"
        if rate := explanation["mistake_rates"].get(kind):
            lines[kind] = f"{part}: it {acts[kind]}, at {100 * rate:.3g}% of speaking times"
        elif kind == "unexplained" and parts[kind]:
            lines[kind] = part
    return {f"  {label}": text for label, text in lines.items()}


def explanation_lines(explanation: Record) -> Lines:
    """The optimality gap, its parts, and the nearest rule."""
    score = explanation["score"]
    quality = gap_quality(score, score["method"] == "exact" and score["optimal_exact"])
    lines = {"gap": f"{percent(score['gap'])} ({quality})"}
    if split := gap_split(explanation):
        lines["its parts"] = (
            "estimates with standard errors, by how the policy differs from the optimal one"
            if score["optimal_exact"]
            else "approximate, since J* is only bracketed and the best known policy stands in"
        )
    return lines | split | {"nearest rule": nearest_rule(explanation)}
