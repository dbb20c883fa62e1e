"""G from δ: the expectation over one gap, exactly or under a law that is quicker to sum."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid, add_scaled, overlap
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import kernel, unsigned

_SHORT_HEAD = 6  # the shortest gaps always keep their own probabilities
_CLOSE = 0.003  # the largest error in P(Z ≥ z) that a mix may have
_TAIL_REACH = 4  # gaps of over this many tables' lengths act alike
_TAIL_RATES = 24  # geometric laws that a tail may be mixed from; the fit uses a few of them
_TAIL_POINTS = 200  # gaps at which the tail is matched
_MOMENT_WEIGHT = 1e3  # the tail's mass and mean set the load, so they must match all but exactly


def _mix(survival: Floats) -> tuple[tuple[float, float], ...]:
    """Geometric laws whose mix has nearly this P(Z ≥ z), for z from 1 on; none if no mix does."""
    from scipy.optimize import nnls  # slow to import, and most laws do without it

    places = np.unique(np.geomspace(1, len(survival), _TAIL_POINTS).astype(int)) - 1
    rates = 1 / np.geomspace(1, 2 * len(survival), _TAIL_RATES)
    curves, wanted = (1 - rates) ** places[:, None], survival[places] / survival[0]
    weights = 1 / np.sqrt(wanted + _CLOSE**2)  # between absolute and relative error
    weights[0] = _MOMENT_WEIGHT
    means = (1 - (1 - rates) ** len(survival)) / rates * survival[0] / survival.sum()
    design = np.vstack([curves * weights[:, None], _MOMENT_WEIGHT * means])
    target = np.append(wanted * weights, _MOMENT_WEIGHT)
    probs = nnls(design, target, maxiter=100 * _TAIL_RATES)[0] * survival[0]
    if np.abs(curves @ probs - survival[places]).max() > _CLOSE:
        return ()
    return tuple((prob, rate) for prob, rate in zip(probs, rates, strict=True) if prob > 0)


class Passes(NamedTuple):
    """A gap law as passes over a table: P(Z = z) for z = 1 to len(`head`), then geometric tails."""

    head: Floats
    tails: tuple[tuple[float, float], ...] = ()  # each one's probability, and its P(Z = 1)

    @property
    def total(self) -> int:
        return len(self.head) + len(self.tails)

    @classmethod
    def exact(cls, gaps: GapLaw, ages: int) -> "Passes":
        if gaps.success:
            return cls(np.zeros(0), ((1.0, gaps.success),))
        return cls(np.trim_zeros(gaps.pmf(min(gaps.longest, ages))[1:], "b"))

    @classmethod
    def for_fitting(cls, gaps: GapLaw, ages: int) -> "Passes":
        """The law's tail is replaced by a mix of geometric ones, if that is close and quicker."""
        exact = cls.exact(gaps, ages)
        if exact.total <= 2 * _SHORT_HEAD:
            return exact
        survival = gaps.at_least(min(gaps.longest, _TAIL_REACH * ages))
        options = [exact]
        for head in (_SHORT_HEAD, int(np.count_nonzero(survival[1:] > _CLOSE))):
            if head < exact.total - 2 and (tails := _mix(survival[head + 1 :])):
                options.append(cls(gaps.pmf(head)[1:], tails))
        return min(options, key=lambda passes: passes.total)


@kernel
def _next_slot(
    grid: Grid,
    delta: Floats,
    now: float,
    later: float,
    ahead: Floats,
    oldest_first: bool,
    blend: Floats,
) -> None:
    """G(u) ← E[now·δ(u·V) + later·G(u·V)], in place. `blend` is room for the bracket at one age.

    Oldest first, each age reads the finished age after it, which sums a geometric series.
    Youngest first, it reads the previous pass, which is one step of Horner's rule.
    """
    groups, contexts, features, _ = delta.shape
    for first in range(1, groups):
        ages = min(len(grid.lowest), grid.limits[first])
        for step in range(ages - 1):
            age = ages - 2 - step if oldest_first else step
            start, middle, stop = grid.starts[age], grid.starts[age + 1], grid.starts[age + 2]
            for last in range(contexts):
                for feature in range(features):
                    gains, aheads = delta[first, last, feature], ahead[first, last, feature]
                    for i in range(unsigned(stop - middle)):
                        cell = unsigned(middle) + i
                        blend[last, feature, i] = now * gains[cell] + later * aheads[cell]
                    for i in range(unsigned(middle - start)):
                        aheads[unsigned(start) + i] = 0.0
            for group in range(groups):
                young, old, count = overlap(grid, age, grid.weights[group])
                for last in range(contexts):
                    prob, table = grid.transition[last, group], ahead[first, last]
                    for feature in range(features):
                        source = blend[grid.context[group], feature]
                        keep, add = grid.keeps[group, feature], grid.adds[group, feature]
                        add_scaled(table[feature], start + young, prob * keep, source, old, count)
                        if add:
                            add_scaled(table[0], start + young, prob * add, source, old, count)


def look_ahead(grid: Grid, passes: Passes, delta: Floats, ahead: Floats) -> None:
    """Write G(u) = Σ_z P(Z = z)·E δ(u·V^z) to `ahead`."""
    blend = np.empty((*delta.shape[1:3], grid.width))
    ahead[:] = 0
    for number, (prob, rate) in enumerate(passes.tails):
        tail = np.zeros_like(ahead) if number else ahead
        _next_slot(grid, delta, prob * rate, 1 - rate, tail, True, blend)
        if number:
            ahead += tail
    for prob in passes.head[::-1]:
        _next_slot(grid, delta, float(prob), 1.0, ahead, False, blend)
