"""Results in words, the same in the terminal and in reports. Each takes a `to_dict` record."""

import math
from collections.abc import Mapping
from typing import Any

from agedist_env.laws.gaps import parse_gaps

Record = Mapping[str, Any]
Lines = dict[str, str]
"""A summary: each line's label and its text."""

_LONGEST_LAW = 60  # characters; a longer table of interspeaking times is not shown


def aligned(lines: Lines) -> str:
    """A summary as text, with its labels in a column."""
    width = max(map(len, lines))
    return "\n".join(f"{label:{width}}  {text}" for label, text in lines.items())


def percent(share: float | None, rounding: Any = round) -> str:
    """A share as "0.0123%" or "12.34%". `math.floor` and `math.ceil` round an interval's ends."""
    if share is None or not math.isfinite(share):
        return "infinite"
    places = 4 if abs(share) < 0.01 else 2
    in_last_places = round(100 * share * 10**places, 6)  # so that noise cannot tip a floor
    return f"{rounding(in_last_places) / 10**places:.{places}f}%"


def problem(fields: Record) -> str:
    """A problem in one line."""

    def listed(numbers: Any) -> str:
        return ", ".join(f"{number:g}" for number in numbers)

    law = f"probs {listed(fields['probs'])}" if fields["probs"] else "Markov"
    gaps = fields["gaps"]
    if len(gaps) > _LONGEST_LAW:
        gaps = f"a table of {gaps.count('=')} gaps"
    variant = fields["variant"]
    if fields["codewords"]:
        variant += f" ({fields['codewords']} codewords)"
    elif fields["bits"]:
        variant += f" ({fields['bits']} bits)"
    return (
        f"{variant}; values {listed(fields['values'])}; {law}; {gaps}; "
        f"mean gap {parse_gaps(fields['gaps']).mean:.6g}; "
        f"eta {fields['eta']:.6g}; K = {fields['buffer_size']}"
    )


def recording(trace: Record, seed: int | None) -> str:
    """A `Trace.to_dict`, and the seed of its importance if that was drawn."""
    times = trace["speaking_times"]
    slots = trace["slots"]
    parts = [
        f"{times:,} speaking times in {slots:,} slots, one in {slots / times:.4g}",
        "importance recorded" if trace["has_values"] else f"importance drawn with seed {seed}",
    ]
    if trace["correlation"] is not None:
        parts.append("gaps not independent")
    return "; ".join(parts)


def bounds(lower: float, upper: float) -> str:
    """An interval with seven digits, rounded outwards."""
    unit = 10.0 ** (math.floor(math.log10(upper)) - 6) if upper > 0 else 1.0
    return f"[{math.floor(lower / unit) * unit:.7g}, {math.ceil(upper / unit) * unit:.7g}]"


def optimum(solution: Record) -> str:
    """J*, or the bounds on it."""
    if solution["exact"]:
        return f"J* = {solution['cost']:.10g} (exact)"
    sure = sureness(solution["confidence"])
    return f"J* is in {bounds(solution['lower'], solution['upper'])} (bounds, {sure})"


def measured(value: float, stderr: float | None, exact: bool) -> str:
    """A figure, and whether it is exact or an estimate."""
    if exact:
        return f"{value:.10g} (exact)"
    if stderr is None:
        return f"{value:.7g} (estimate)"
    return f"{value:.7g} (estimate, standard error {stderr:.2g})"


def averages(record: Record, exact: bool, eta: float | None) -> Lines:
    """A policy's cost, its distortion, and those of its ages that the record has."""
    # The distortion is cost − η·age, so its standard error is at most this.
    distortion_stderr = None if eta is None else record["stderr"] + eta * record["age_stderr"]
    lines = {
        "cost": measured(record["cost"], record["stderr"], exact),
        "distortion": measured(record["distortion"], distortion_stderr, exact),
        "excess age": measured(record["excess_age"], record["age_stderr"], exact),
    }
    for name in ("average_age", "peak_age"):
        if record.get(name) is not None:
            stderr = record.get(f"{name}_stderr") or 0.0
            lines[name.replace("_", " ")] = measured(record[name], stderr, exact and not stderr)
    return lines


def heading(solution: Record) -> Lines:
    """A solution's problem and its J*, which open the summary of anything measured against it."""
    return {"problem": problem(solution["problem"]), "optimum": optimum(solution)}


def solution_lines(solution: Record) -> Lines:
    """The summary of a `Solution`."""
    policy_is_exact = solution["upper_method"] != "simulated policy"
    lines = heading(solution) | {"policy": solution["method"]}
    lines |= averages(solution, policy_is_exact, solution["problem"]["eta"])
    if solution["exact"]:
        return lines
    outcome = {
        None: "",
        True: ", as narrow as asked",
        False: "; the budget ended before it was as narrow as asked",
    }
    return lines | {
        "width": percent(solution["width"], math.ceil) + outcome[solution["width_reached"]],
        "lower bound": solution["lower_method"],
        "upper bound": solution["upper_method"],
        "not exact": solution["reason"],
    }


def share_up(share: float) -> str:
    """A width as a percentage, rounded up to two digits however small it is."""
    if not share:
        return "0%"
    places = max(0, 1 - math.floor(math.log10(100 * share)))
    return f"{math.ceil(round(100 * share * 10**places, 6)) / 10**places:.{places}f}%"


def sureness(confidence: float | None) -> str:
    return (
        f"{math.floor(round(1000 * confidence, 6)) / 10:g}% confidence" if confidence else "certain"
    )


def frontier_lines(frontier: Record) -> Lines:
    """The summary of a `Frontier`."""
    points = frontier["points"]
    exact = sum(point["exact"] for point in points)
    reach = f"{len(points)}, to excess age {points[-1]['excess_age']:.6g}"
    lines = {"problem": problem(frontier["problem"])}
    if exact == len(points):
        lines["corners"] = f"{reach} ({'exact' if frontier['exact'] else 'exact, but not all'})"
    else:
        lines["points"] = f"{reach} ({exact} exact, {len(points) - exact} estimates)"
    if not frontier["exact"]:
        lines["band"] = (
            f"the least distortion is known to {share_up(frontier['width'])}, at every age up to "
            f"{frontier['max_age']:.6g} (bounds, {sureness(frontier['confidence'])})"
        )
    eta, cost = min(frontier["tangents"])
    floor = frontier["min_distortion"]
    return lines | {
        "beyond": f"distortion >= {cost:.7g} - {eta:.6g} * age, and >= {floor:.7g} (bounds)"
    }


def mix_lines(mix: Record) -> Lines:
    """The summary of a `Mix`."""
    quality = "exact"
    if not all(solution["exact"] for solution in mix["solutions"]):
        quality = f"estimate; the least is bounded by {bounds(mix['lower'], mix['upper'])}"
    elif not mix["exact"]:
        quality = f"reached; the least is bounded below by {mix['lower']:.7g}"
    lines = {"within budget": f"distortion {mix['distortion']:.10g} ({quality})"}
    parts = zip(mix["weights"], mix["solutions"], strict=True)
    for number, (weight, solution) in enumerate(parts, start=1):
        lines[f"policy {number}"] = (
            f"{weight:.4%} of the time: solved at eta {solution['problem']['eta']:.10g}, "
            f"excess age {solution['excess_age']:.6g}"
        )
    return lines


def _interval_ends(record: Record, name: str) -> tuple[str, str]:
    """A share's `_lower` and `_upper`, rounded outwards. They always hold the share itself.

    A stored score may have an interval that starts at 0, and an estimate a little below that.
    """
    figures = [record[name], record[f"{name}_lower"], record[f"{name}_upper"]]
    figures = [math.inf if figure is None else figure for figure in figures]
    return percent(min(figures), math.floor), percent(max(figures), math.ceil)


def gap_quality(score: Record, exact: bool) -> str:
    """That an optimality gap is exact, or else its interval."""
    if exact:
        return "exact"
    lower, upper = _interval_ends(score, "gap")
    return f"estimate, {lower} to {upper}"
