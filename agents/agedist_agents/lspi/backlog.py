"""Q for headerless packets, whose buffer shows only how many bits it holds."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from agedist_agents.lspi.rewards import Deliveries, Pays
from agedist_agents.lspi.values import NEGLIGIBLE, ActionValues, Comparison, Kept
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints

_SMOOTHING = 3  # in samples: the penalty on a bend in W, for each spline
_HEADROOM = 2  # bits that exploring scales beside the greedy backlog, which may be 0


def _from_each_on(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]


def _saturating(pays: Pays) -> Floats:
    """The pay for each number of bits, smoothed, since from some number on a packet is full.

    Up to that number the pay is either a straight line or, as with a code, any curve. The Bayesian
    information criterion chooses between the two, and the number.
    """
    bits = np.flatnonzero(pays.counts)
    counts = pays.counts[bits]
    total = counts.sum()
    mean = counts @ pays.means[bits] / total
    excess = counts * (pays.means[bits] - mean)
    one_more_number = np.log(total) * pays.variance
    full_counts, full_excess = _from_each_on(counts), _from_each_on(excess)

    def sum_of_capped(weights: Floats, power: int) -> Floats:
        """The weighted sum of min(bits, cap) to this power, with each of `bits` as the cap."""
        terms = weights * bits.astype(float) ** power
        return np.asarray(np.cumsum(terms) - terms + _from_each_on(weights) * bits**power)

    # For each cap, the sum of squares that a form explains, less the cost of its numbers.
    centres, mixed = sum_of_capped(counts, 1) / total, sum_of_capped(excess, 1)
    slopes = mixed / np.maximum(sum_of_capped(counts, 2) - total * centres**2, 0.5)
    line = slopes * mixed - one_more_number
    each = excess**2 / counts - one_more_number
    curve = np.cumsum(each) - each + full_excess**2 / full_counts

    every = np.arange(len(pays.counts))
    if line.max() >= curve.max():
        cap = line.argmax()
        return np.asarray(mean + slopes[cap] * (np.minimum(every, bits[cap]) - centres[cap]))
    cap = curve.argmax()
    known = np.append(pays.means[bits[:cap]], mean + full_excess[cap] / full_counts[cap])
    return np.interp(every, bits[: cap + 1], known)


class BacklogValues(ActionValues):
    """A delivery's kind is the number of bits that are not kept, and its age is the number kept.

    W is a quadratic spline in the number kept, whose knots double. It is 0 at 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._counts = np.arange(problem.buffer_size + 1)
        inner = 2.0 ** np.arange(1, problem.buffer_size.bit_length() + 1)
        knots = np.concatenate([[0, 0, 0], inner, inner[-1:], inner[-1:]])
        basis = BSpline.design_matrix(self._counts, knots, 2).toarray()
        # The first spline alone is not 0 at 0. Its place goes to the average reward, at the end.
        self._basis = np.pad(basis[:, 1:], ((0, 0), (0, 1)))
        self.assign(np.zeros(len(self._counts) + 1), np.zeros(self._basis.shape[1]))

    def assign(self, rewards: Floats, parameters: Floats) -> None:
        super().assign(rewards, parameters)
        self._worths = self._basis @ parameters
        # Keeping a bit never harms, and is never worth more than sending it now. Actions are chosen
        # within these bounds, so a wild W at backlogs that were seldom seen cannot start hoarding.
        slopes = np.clip(np.diff(self._worths), 0, max(np.diff(rewards[:-1]).max(), 0))
        self._bounded = np.append(0, np.cumsum(slopes))

    def deliveries(self, observations: Ints, actions: Ints) -> Deliveries:
        return Deliveries(np.count_nonzero(observations, axis=1) - actions, actions)

    def completed(self, pays: Pays) -> Floats:
        return np.append(_saturating(pays), pays.price)

    def penalty(self, variance: float) -> Floats:
        return self._bending

    @cached_property
    def _bending(self) -> Floats:
        """Past the backlogs that were tried, W goes straight on, which invites trying more."""
        # Splines widen with the backlog, and this power gives each the same penalty.
        bends = np.diff(self._basis, 2, axis=0) * self._counts[2:, None] ** 1.5
        return np.asarray(_SMOOTHING * bends.T @ bends + NEGLIGIBLE * np.eye(bends.shape[1]))

    def _paid(self, lengths: Ints, actions: Ints) -> Floats:
        return np.asarray(self.rewards[lengths - actions] - self.rewards[-1] * actions)

    def _greedy(self, lengths: Ints) -> Ints:
        distinct, which = np.unique(lengths, return_inverse=True)
        # In each row the last possible action is repeated, and `argmax` takes its first place.
        actions = np.minimum(self._counts[: distinct.max(initial=1)], distinct[:, None] - 1)
        values = self._paid(distinct[:, None], actions) + self._bounded[actions]
        return np.asarray(values.argmax(axis=1)[which])

    def act(self, observations: Ints, size: int, stretches: Floats | None = None) -> Ints:
        lengths = np.count_nonzero(observations[:, :size], axis=1)
        greedy = self._greedy(lengths)
        if stretches is None:
            return greedy
        scaled = np.rint((greedy + _HEADROOM) / stretches) - _HEADROOM
        return np.asarray(np.clip(scaled, 0, lengths - 1).astype(np.int64))

    def compare(self, observations: Ints, size: int, actions: Ints, rows: Ints) -> Comparison:
        lengths = np.count_nonzero(observations, axis=1)[rows]
        both = np.array([actions[rows], self._greedy(lengths)])
        paid = self._paid(lengths, both)
        taken, greedy = map(Kept, self._worths[both], self._basis[both])
        return Comparison(taken, greedy, both[1], paid[1] - paid[0])
