"""The warm-up rule: how long a run takes to forget the buffer that it started from.

A run starts from an empty buffer, so its first steps are not like those of the long run. To find
how many to discard, we start the same policy from an empty and from a full buffer, on the same
arrivals. Once the two hold the same buffer they have *met*: from then on, it makes no difference
where the run began. The warm-up lasts at least until `PAIRS` such pairs have all met. The pairs
have arrivals of their own, so this choice cannot bias what is measured afterwards.

If some pair has not met when the time is up, the backlog mixes slowly or a full buffer is a trap.
The policy is then measured from both starts, and `spanning` gives an interval that holds both.

`simulation`, `relaxation` and the meter all use this rule. They differ in how they run a pair.
"""

import math
from collections.abc import Callable

from agedist_baselines.support.estimates import Estimate

PAIRS = 16
"""The last of this many meets after about five relaxation times of a random walk."""

SAFETY = 2
"""Scores discard this many times the meeting time. About one run in `PAIRS` has yet to forget its
start at that time, which biases a mean over many short runs. A bracket's paths are few, and longer
than their warm-up, so they do without."""

DRIFT_CONFIDENCE = 1 - 1e-6
"""A meeting says nothing about an agent's memory, which both runs of a pair start alike. So where
there may be any, the halves of the measured run must not differ with this confidence."""

_CHECKS_PER_DOUBLING = 8
_NORMAL_QUANTILE = 1.959  # just under that of a 95% interval, and so under any Student's t


def pairs_for(runs: float) -> int:
    """The pairs to try, for an average over so many runs.

    What is left of the start falls as 1 / pairs, and must stay below the standard error.
    """
    return max(PAIRS, round(math.sqrt(2 * runs)))


def meeting_time(advance: Callable[[int], bool], limit: int, least_stretch: int = 1) -> int | None:
    """The speaking times after which some pairs have met, or None if `limit` is not enough.

    Args:
        advance: Runs the pairs for so many more speaking times, and says whether all have met.
        limit: The most speaking times to run.
        least_stretch: The fewest to run at a time, where each call has a cost of its own.
    """
    done = 0
    while done < limit:
        stretch = max(least_stretch, done // _CHECKS_PER_DOUBLING)
        stretch = min(stretch, limit - done)
        done += stretch
        if advance(stretch):
            return done
    return None


def spanning(first: Estimate, second: Estimate) -> Estimate:
    """An estimate midway between two, whose interval holds both of theirs at 95% or more.

    It has no batch errors, since pairing it with another estimate would not cancel its doubt.
    """
    half_distance = abs(first.mean - second.mean) / 2
    resolution = max(first.resolution, second.resolution)
    return Estimate(
        mean=(first.mean + second.mean) / 2,
        stderr=max(first.stderr, second.stderr) + half_distance / _NORMAL_QUANTILE,
        count=min(first.count, second.count),
        resolution=resolution,
    )
