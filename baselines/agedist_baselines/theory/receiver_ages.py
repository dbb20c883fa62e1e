"""The receiver's time-average age and mean peak age, in the long run.

In slot t the receiver's age is t − S, where S is the slot of the newest packet delivered before t.
If a speaking time leaves the age A, the next Z slots have the ages A + 1, ..., A + Z. That Z is
independent of all before it, and so of A, whatever the policy and the source. With Δ = E[A]:

    average age = Δ + E[Z(Z + 1)]/(2μ)          peak age = Δ + μ

A peak is the age in the slot of a delivery. So the second formula fails where a sender can idle.
"""

import math
from dataclasses import dataclass

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

_LEAST_TAIL = 1000
LONGEST_TAIL = 100_000
"""The least and the most that the last limit of an `age_tail` is, in slots."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Idling:
    """The peak age of a sender that idles when it kept nothing and no data has come since.

    Say that a speaking time sends entry e of the buffer, when the newest packet has age s. It keeps
    something if e > 0, and then the next one is a delivery, with the peak s + e + Z. Otherwise the
    next is a delivery only if data comes in those Z slots. Dividing the mean peak of a speaking
    time by its chance of a delivery gives

        peak age = (fresh_peaks + E[e + kept·(silent·s + silent_slots)]) / (data + silent·E[kept]).

    Attributes:
        data: The chance that an interspeaking time brings data.
        silent: The chance that it brings none.
        silent_slots: E[Z; it brings none].
        fresh_peaks: E[s + Z; it brings data], which is all of the peaks if nothing is ever kept.
    """

    data: float
    silent: float
    silent_slots: float
    fresh_peaks: float

    @classmethod
    def of(cls, problem: Problem) -> "Idling | None":
        """None if every speaking time is a delivery."""
        variant = variant_of(problem)
        share = variant.data_share
        if share == 1:
            return None
        law = problem.gap_law
        # Neither sum is taken from its complement, which would cancel if data is rare.
        if p := law.success:
            ends = p + (1 - p) * share  # that a slot has a speaking time or data
            data = share / ends
            data_slots = data * (1 / ends + (1 - p) / p)
        else:
            by_gap = law.probs * -np.expm1(law.support * math.log1p(-share))
            data = float(by_gap.sum())
            data_slots = float(by_gap @ law.support)
        return cls(data, 1 - data, law.mean - data_slots, variant.least_age * data + data_slots)


def _mean_wait(problem: Problem) -> float:
    """E[Z(Z + 1)]/(2μ): how long ago the last speaking time was, on average over the slots."""
    law = problem.gap_law
    if law.success:
        return law.mean
    return float((law.probs * law.support) @ (law.support + 1)) / (2 * law.mean)


def receiver_ages(problem: Problem, excess_age: float) -> tuple[float, float | None]:
    """The average age and the peak age of a policy with this excess age.

    Each has the error of `excess_age`. The peak age is None where it does not follow from that:
    the sender can idle, and does not always send its freshest packet.
    """
    average_age = excess_age + _mean_wait(problem)
    idling = Idling.of(problem)
    if idling is None:
        return average_age, excess_age + problem.mean_gap
    if excess_age <= variant_of(problem).least_age:
        return average_age, idling.fresh_peaks / idling.data
    return average_age, None


def tail_length(oldest: int) -> int:
    """The entries of an `age_tail`, if no age is over `oldest`. Any usual limit is among them."""
    return min(max(oldest, _LEAST_TAIL), LONGEST_TAIL) + 1


def age_tails(problem: Problem, shares: Floats) -> Floats:
    """[row, n]: the share of slots with an age over n, given the law of A in each row of `shares`.

    Of the ages A + 1, ..., A + Z, all are over n if A ≥ n, and otherwise (Z − (n − A))⁺ are.
    """
    from scipy.signal import fftconvolve  # slow to import

    law = problem.gap_law
    length = tail_length(shares.shape[1] + law.longest)
    # E(Z − d)⁺/μ for d from 0 on, summed from the far end so that small ones keep their digits.
    beyond = np.append(law.at_least(length)[1:], law.excess(length))
    over = np.cumsum(beyond[::-1])[::-1][:length] / law.mean
    padded = np.zeros((len(shares), length))
    padded[:, : shares.shape[1]] = shares[:, :length]
    already_over = shares.sum(axis=1, keepdims=True) - np.cumsum(padded, axis=1)
    tails = already_over + fftconvolve(padded, over[None], axes=1)[:, :length]
    return np.where(tails > _ROUNDING * tails[:, :1], tails, 0.0)
