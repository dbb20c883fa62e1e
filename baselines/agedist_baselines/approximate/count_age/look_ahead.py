"""The first half of a sweep: G(u) = Σ_z P(Z = z)·E δ(u·V^z), from δ.

Each possible interspeaking time z takes one pass over the table, but a whole geometric law takes
only one. So while fitting, a long tail of the law is replaced by a mixture of geometric laws. A
finished table always uses the exact law.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid, add_scaled, overlap
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Floats
from agedist_env.support.kernels import kernel, unsigned

_SHORT_HEAD = 6  # the shortest interspeaking times always keep their own probabilities
_MIXTURE_ERROR = 0.003  # the largest error in P(Z ≥ z) that a mixture may have
_TAIL_REACH = 4  # interspeaking times of over this many tables' lengths act alike
_TAIL_RATES = 24  # geometric laws that a tail may be mixed from; the fit uses a few of them
_TAIL_POINTS = 200  # values of z at which the tail is matched
_MOMENT_WEIGHT = 1e3  # the tail's mass and mean set the load, so they must match all but exactly


def _geometric_mixture(survival: Floats) -> tuple[tuple[float, float], ...]:
    """Fit a mixture of geometric laws to P(Z ≥ z), given for z from 1 on.

    Returns:
        Each law's probability and its P(Z = 1); none at all if no mixture is close enough.
    """
    from scipy.optimize import nnls  # slow to import, and most laws do without it

    longest = len(survival)
    mass = survival[0]
    points = np.unique(np.geomspace(1, longest, _TAIL_POINTS).astype(int)) - 1
    rates = 1 / np.geomspace(1, 2 * longest, _TAIL_RATES)

    # Weighted least squares, with a row for the survival at each point and one for the mean.
    curves = (1 - rates) ** points[:, None]
    wanted = survival[points] / mass
    weights = 1 / np.sqrt(wanted + _MIXTURE_ERROR**2)  # between absolute and relative error
    weights[0] = _MOMENT_WEIGHT
    relative_means = (1 - (1 - rates) ** longest) / rates * mass / survival.sum()
    design = np.vstack([curves * weights[:, None], _MOMENT_WEIGHT * relative_means])
    target = np.append(wanted * weights, _MOMENT_WEIGHT)
    probs = nnls(design, target, maxiter=100 * _TAIL_RATES)[0] * mass
    if np.abs(curves @ probs - survival[points]).max() > _MIXTURE_ERROR:
        return ()
    return tuple((prob, rate) for prob, rate in zip(probs, rates, strict=True) if prob > 0)


class Passes(NamedTuple):
    """A law of the interspeaking time Z, in the form in which `look_ahead` sums over it.

    Attributes:
        head: P(Z = z) for z from 1 to its length.
        tails: Geometric laws that start after the head: each one's probability and its rate.
    """

    head: Floats
    tails: tuple[tuple[float, float], ...] = ()

    @property
    def total(self) -> int:
        return len(self.head) + len(self.tails)

    @classmethod
    def exact(cls, gaps: GapLaw, ages: int) -> "Passes":
        """The law itself, as far as a table of this many ages reaches."""
        if gaps.success:
            return cls(np.zeros(0), ((1.0, gaps.success),))
        return cls(np.trim_zeros(gaps.pmf(min(gaps.longest, ages))[1:], "b"))

    @classmethod
    def for_fitting(cls, gaps: GapLaw, ages: int) -> "Passes":
        """The law with a mixture of geometric tails, if that is close and takes fewer passes."""
        exact = cls.exact(gaps, ages)
        if exact.total <= 2 * _SHORT_HEAD:
            return exact
        survival = gaps.at_least(min(gaps.longest, _TAIL_REACH * ages))
        options = [exact]
        likely_gaps = int(np.count_nonzero(survival[1:] > _MIXTURE_ERROR))
        for head in (_SHORT_HEAD, likely_gaps):
            if head < exact.total - 2 and (tails := _geometric_mixture(survival[head + 1 :])):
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
    """G(u) ← E[now·δ(u·V) + later·G(u·V)], in place.

    `blend` is scratch space for what stands in the square brackets, at one age.

    Oldest first, each age reads the finished age after it, which sums a geometric series.
    Youngest first, it reads the previous pass, which is one step of Horner's rule.
    """
    groups, contexts, features, _ = delta.shape
    for first in range(1, groups):
        ages = min(len(grid.lowest), grid.limits[first])
        for step in range(ages - 1):
            age = ages - 2 - step if oldest_first else step
            start = grid.starts[age]
            older_start = grid.starts[age + 1]
            older_stop = grid.starts[age + 2]

            # Blend δ and G of the next age, and clear G of this one.
            for last in range(contexts):
                for feature in range(features):
                    deltas = delta[first, last, feature]
                    aheads = ahead[first, last, feature]
                    for i in range(unsigned(older_stop - older_start)):
                        cell = unsigned(older_start) + i
                        blend[last, feature, i] = now * deltas[cell] + later * aheads[cell]
                    for i in range(unsigned(older_start - start)):
                        aheads[unsigned(start) + i] = 0.0

            # Average over the packet that arrives. It turns each feature B into keep·B + add, so
            # c·B one slot later is (c·keep)·B + c·add now.
            for group in range(groups):
                young, old, count = overlap(grid, age, grid.weights[group])
                for last in range(contexts):
                    prob = grid.transition[last, group]
                    table = ahead[first, last]
                    for feature in range(features):
                        source = blend[grid.context[group], feature]
                        keep = grid.keeps[group, feature]
                        add = grid.adds[group, feature]
                        add_scaled(table[feature], start + young, prob * keep, source, old, count)
                        if add:
                            add_scaled(table[0], start + young, prob * add, source, old, count)


def look_ahead(grid: Grid, passes: Passes, delta: Floats, ahead: Floats) -> None:
    """Write G(u) = Σ_z P(Z = z)·E δ(u·V^z) to `ahead`."""
    _, contexts, features, _ = delta.shape
    blend = np.empty((contexts, features, grid.width))
    ahead[:] = 0
    for number, (prob, rate) in enumerate(passes.tails):
        tail = np.zeros_like(ahead) if number else ahead  # the first needs no array of its own
        _next_slot(grid, delta, prob * rate, 1 - rate, tail, oldest_first=True, blend=blend)
        if number:
            ahead += tail
    for prob in passes.head[::-1]:
        _next_slot(grid, delta, float(prob), 1.0, ahead, oldest_first=False, blend=blend)
