"""The warm-up rule: how long a run takes to forget the buffer that it started from.

A run starts from an empty buffer, so its first steps are not like those of the long run. To find
how many to discard, we run the policy in *pairs*, on the same arrivals: once from an empty buffer,
and once from another. When the two hold the same buffer they have *met*: from then on, it makes no
difference where the run began. The warm-up lasts at least until all pairs have met.

On given arrivals, buffers differ only in their length. So the other run starts from `long_buffers`
of every size up to a full one. A score also tries the buffers in which its measured runs ended, as
in Biswas, Jacob and Vanetti, "Estimating Convergence of Markov Chains with L-Lag Couplings" (2019).

A bracket needs only the full buffer. Its greedy policy never sends a newer packet because it holds
more old ones, so all its other runs lie between those from an empty and from a full buffer.

If some pair has not met when the time is up, the backlog mixes slowly, is trapped, or runs in a
cycle. The policy is then measured from both starts, and `spanning` gives an interval over both.
"""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from agedist_baselines.sampling.chains import (
    AnyPolicy,
    Chains,
    Snapshot,
    draw_counters,
    has_memory,
)
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.threads import checkpoint
from agedist_env import Problem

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


def long_buffers(problem: Problem, generator: np.random.Generator, count: int = PAIRS) -> Snapshot:
    """So many full buffers, and as many shorter ones, spaced by equal steps and by equal ratios."""
    size = problem.buffer_size
    shares = (np.arange(count // 2) + 0.5) / (count // 2)
    lengths = np.ceil(np.concatenate([np.full(count, size), size * shares, size**shares]))
    return Snapshot.full(problem, draw_counters(generator, len(lengths))).cut(lengths.astype(int))


class Pairs:
    """Runs of a policy from some `starts`, each beside one that starts empty."""

    def __init__(self, policy: AnyPolicy, problem: Problem, starts: Snapshot) -> None:
        self._policy = policy
        self._problem = problem
        self._starts = starts
        self._chains = Chains(policy, problem, Snapshot.joined([starts.cut(1), starts]))
        self._met = np.zeros(starts.chains, bool)

    def _advance(self, steps: int) -> bool:
        count = len(self._met)
        for observations, _ in islice(self._chains.visits, steps):
            checkpoint()
            # A random policy's pair may part again. With the same draws it would not have.
            self._met |= (observations[:count] == observations[count:]).all(axis=1)
        apart = ~self._met
        # The last few pairs take most of the time, so they go on alone. Memory cannot be split.
        if count > 2 * PAIRS and 0 < apart.sum() < count / 4 and not has_memory(self._policy):
            remaining = self._chains.snapshot().take(np.tile(apart, 2))
            self._chains = Chains(self._policy, self._problem, remaining)
            self._starts = self._starts.take(apart)
            self._met = self._met[apart]
        return not apart.any()

    def time_to_meet(self, limit: int) -> int | None:
        """The speaking times until all have met, or None if `limit` is not enough."""
        return meeting_time(self._advance, limit)

    def unmet(self) -> Snapshot:
        """The starts of the pairs that have not met."""
        return self._starts.take(~self._met)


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
