"""A problem as plain numbers and arrays, which is the form that the trie's kernels can read."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.theory import overflow
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats


class ScaledProblem(NamedTuple):
    """A problem whose costs are in units of v_max/μ, so that one tolerance suits every problem.

    Attributes:
        rewards: By level, the reward v/μ of sending a packet.
        eta: The price of one slot of age.
        level_probs: The stationary law of the levels.
        transition: [level, level one slot later].
        success: P(Z = 1) if the interspeaking time Z is geometric, and otherwise 0.
        gap_pmf: [z]: P(Z = z), as far as any word reaches.
        max_length: K. No word is longer, apart from the empty slots at its end.
        silent_pmf: [d]: P(Z ≥ d, and every slot after the d-th is empty).
        silent_slots: [d]: Σ P(Z ≥ d + j | Z ≥ d)·P(j slots are empty), over j ≥ 0.
        discount: A factor on G, which makes the values those of a discounted sum of rewards.

    The `silent` arrays serve a sporadic source's saturated words (see `Words`), or are empty.
    """

    rewards: Floats
    eta: float
    level_probs: Floats
    transition: Floats
    success: float
    gap_pmf: Floats
    max_length: int
    silent_pmf: Floats
    silent_slots: Floats
    discount: float = 1.0

    @classmethod
    def of(cls, problem: Problem) -> "ScaledProblem":
        gaps = problem.gap_law
        unit = cost_unit(problem)
        max_length = useful_size(problem)
        longest_word = max_length
        silent_pmf = silent_slots = np.zeros(0)
        if EntryInfo.of(problem).sporadic:
            longest_word = 2 * max_length  # a full window, and a silence as long
            empty_prob = float(problem.level_probs[0])
            silent_pmf = overflow.silent_pmf(gaps, empty_prob, longest_word)
            at_least = np.maximum(gaps.at_least(longest_word), np.finfo(float).tiny)
            stays_silent = silent_pmf / at_least
            silent_slots = (1 - empty_prob * stays_silent) / problem.level_probs[1:].sum()
        return cls(
            rewards=np.array(problem.values) / problem.mean_gap / unit,
            eta=problem.eta / unit,
            level_probs=problem.level_probs,
            transition=problem.level_transition,
            success=gaps.success,
            gap_pmf=gaps.pmf(min(longest_word, gaps.longest)),
            max_length=max_length,
            silent_pmf=silent_pmf,
            silent_slots=silent_slots,
        )

    @property
    def levels(self) -> int:
        return len(self.rewards)

    @property
    def sporadic(self) -> bool:
        """Whether level 0 is an empty slot."""
        return len(self.silent_pmf) > 0

    @property
    def longest_silence(self) -> int:
        """After this many empty slots, the next packet pushes all others out of the window."""
        return max(1, self.max_length - 1)
