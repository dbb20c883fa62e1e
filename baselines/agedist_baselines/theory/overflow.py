"""What overflows from the buffer in one interspeaking time Z, on average.

A packet is pushed out by one that arrives K or more slots after it. A slot is empty with the
chance q, which is 0 unless the source is sporadic. So a packet with n slots left stays with the
chance P(Z < n) + q·S(n), where S is `silent_pmf`.
"""

import numpy as np

from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of


def silent_pmf(gaps: GapLaw, empty_prob: float, longest: int) -> Floats:
    """S(d) = Σ P(Z = z)·`empty_prob`^(z − d) over z ≥ d, for d from 0 to `longest`."""
    sums = gaps.pmf(longest + 1)
    # The last entry becomes S(longest + 1).
    if gaps.success:
        sums[-1] /= 1 - (1 - gaps.success) * empty_prob
    else:
        later = gaps.support > longest
        sums[-1] = gaps.probs[later] @ empty_prob ** (gaps.support[later] - longest - 1)
    # S(d) = P(Z = d) + empty_prob·S(d + 1)
    for slot in range(longest, -1, -1):
        sums[slot] += empty_prob * sums[slot + 1]
    return sums[:-1]


def silences(observations: Ints, problem: Problem) -> Ints:
    """The empty slots since each buffer's newest packet, as far as its observation shows them."""
    if variant_of(problem).data_share == 1:
        return np.zeros(len(observations), np.int64)
    return observations[:, -1]


class Overflow:
    """The overflow of one problem.

    Attributes:
        unseen_slots: The mean number of an interspeaking time's slots that are pushed out again
            before it ends, so that no observation shows them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size = problem.buffer_size
        gaps = problem.gap_law
        data = variant_of(problem).data_share
        empty = 1 - data
        self._pushed = gaps.at_least(size + 1) - empty * silent_pmf(gaps, empty, size + 1)
        self.unseen_slots = max(gaps.excess(size) - empty / data * float(self._pushed[-1]), 0.0)

    def chances(self, observations: Ints, entries: int) -> Floats:
        """The chance that a kept packet is pushed out, for each of the first so many entries."""
        ages = silences(observations, self._problem)[:, None] + np.arange(entries)
        return self._pushed[np.maximum(self._problem.buffer_size - ages, 1)]
