"""A problem as the trie's kernels read it."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.values.suffix_values import Layout
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats


class Prices(NamedTuple):
    """Costs are in units of v_max/μ."""

    worth: Floats  # v/μ by level
    eta: float
    level_probs: Floats
    transition: Floats
    success: float  # of a geometric gap; otherwise 0, and the gap is `gap_pmf`
    gap_pmf: Floats
    max_length: int  # K: no word is longer, the silence at its end aside
    lasting_pmf: Floats  # [d]: P(Z ≥ d, and the slots after the d-th are empty), if any can be
    lasting_slots: Floats  # [d]: Σ P(Z ≥ d + j | Z ≥ d)·P(j empty slots) over j ≥ 0, likewise

    @property
    def holes(self) -> bool:
        """Whether level 0 is an empty slot."""
        return len(self.lasting_pmf) > 0


def _lasting_pmf(gaps: GapLaw, empty: float, longest: int) -> Floats:
    """Σ P(Z = z)·`empty`^(z − d) over z ≥ d, for d up to `longest`."""
    sums = gaps.pmf(longest + 1)
    if gaps.success:
        sums[-1] /= 1 - (1 - gaps.success) * empty
    else:
        later = gaps.support > longest
        sums[-1] = gaps.probs[later] @ empty ** (gaps.support[later] - longest - 1)
    for slot in range(longest, -1, -1):
        sums[slot] += empty * sums[slot + 1]
    return sums[:-1]


def prices_of(problem: Problem) -> Prices:
    gaps, size, unit = problem.gap_law, useful_size(problem), cost_unit(problem)
    longest, lasting_pmf, lasting_slots = size, np.zeros(0), np.zeros(0)
    if Layout.of(problem).holes:
        longest, empty = 2 * size, float(problem.level_probs[0])
        lasting_pmf = _lasting_pmf(gaps, empty, longest)
        all_empty = lasting_pmf / np.maximum(gaps.at_least(longest), np.finfo(float).tiny)
        lasting_slots = (1 - empty * all_empty) / problem.level_probs[1:].sum()
    return Prices(
        np.array(problem.values) / problem.mean_gap / unit,
        problem.eta / unit,
        problem.level_probs,
        problem.level_transition,
        gaps.success,
        gaps.pmf(min(longest, gaps.longest)),
        size,
        lasting_pmf,
        lasting_slots,
    )
