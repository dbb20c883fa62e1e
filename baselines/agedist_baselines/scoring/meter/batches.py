"""Means and standard errors from a tally, by the method of batch means.

Steps are correlated, but the means of long batches of them nearly are not. Every array of `sums`
here has a tally's sums along its last axis.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from agedist_baselines.scoring.meter.tally import SPOKEN, SQUARES, TOTALS, paired
from agedist_baselines.support.estimates import Estimate
from agedist_env.support.arrays import Floats

_LEAST_BATCHES = 10  # with fewer, the standard error is itself too uncertain
_AMPLE_SPAN = 10  # correlation times; such batches show the correlation time to within 5%
_LEAST_SPAN = 3  # shorter ones cannot be told from a run that never mixes
_COMPARED_PERIODS = 48  # at most; longer ones show more of what the lanes share
_TOGETHER_CONFIDENCE = 0.9995
_NEGLIGIBLE = 1e-9  # a smaller share of a mean, or of a mean square, is rounding


def _means(sums: Floats) -> Floats:
    """The mean regret and entry sent."""
    total = sums.reshape(-1, sums.shape[-1]).sum(axis=0)
    means: Floats = total[TOTALS] / total[SPOKEN]
    return means


def _variances(totals: Floats, sizes: Floats, count: int) -> Floats:
    """Of the ratio of `totals[batch, column]` to the batches' `sizes`, over `count` equal ones."""
    spoken = sizes.sum()
    residuals = totals - np.outer(sizes, totals.sum(axis=0) / spoken)
    return np.asarray((residuals**2).sum(axis=0) / spoken**2 * count / (count - 1))


@dataclass(frozen=True)
class Batches:
    """Batch means of the regret and the entry sent. Lengths and times are in speaking times."""

    means: Floats
    stderrs: Floats
    count: int  # how many equal batches would say as much
    spoken: float  # the length of all together
    correlation_time: float  # the steps that are worth one independent step
    sums: Floats = field(repr=False)  # by batch
    widening: float = 1.0  # of the standard errors, for what neighbouring batches share
    is_pooled: bool = False  # whether the environments moved together, and count as one

    @classmethod
    def of(cls, sums: Floats, least: int = _LEAST_BATCHES) -> "Batches | None":
        """With a batch for each `sums[period, lane]`, unless those are too few."""
        batches = sums.reshape(-1, sums.shape[-1])
        sizes = batches[:, SPOKEN]
        spoken = sizes.sum()
        count = round(spoken**2 / (sizes @ sizes)) if spoken else 0
        if count < least:
            return None
        means = _means(batches)
        variances = _variances(batches[:, TOTALS], sizes, count)
        mean_squares = batches[:, SQUARES].sum(axis=0) / spoken
        step_variances = mean_squares - means**2
        varies = step_variances > _NEGLIGIBLE * mean_squares
        time = np.max(spoken * variances[varies] / step_variances[varies], initial=1.0)
        return cls(means, np.sqrt(variances), count, float(spoken), float(time), batches)

    def mean_of(self, totals: Floats) -> Estimate:
        """The mean for a speaking time of anything else, from its total in each batch."""
        stderr = math.sqrt(_variances(totals[:, None], self.sums[:, SPOKEN], self.count).item())
        return Estimate(float(totals.sum()) / self.spoken, stderr * self.widening, self.count)

    @property
    def span(self) -> float:
        """A batch's length in correlation times."""
        return self.spoken / self.count / self.correlation_time

    def differ(self, earlier: Floats, later: Floats, confidence: float) -> bool:
        """Whether the means of two parts of these batches are further apart than chance allows."""
        sizes = np.array([part[..., SPOKEN].sum() for part in (earlier, later)])
        if not sizes.all():
            return False
        distance = np.abs(_means(later) - _means(earlier))
        widening = float(np.sqrt((self.spoken / sizes).sum()))
        chance = Estimate(0.0, widening, self.count).margin(confidence) * self.stderrs
        return bool((distance > chance + _NEGLIGIBLE * np.abs(self.means)).any())


def long_enough_batches(sums: Floats) -> Batches | None:
    """Join the periods of `sums[period, lane]` into the longest batches that are still enough.

    Stopping as soon as they look long enough would favour the runs whose errors look small. So
    only the correlation time, which needs many batches, comes from that point.

    Returns:
        None if even those batches are too short to be nearly independent.
    """
    sums = sums[sums[..., SPOKEN].any(axis=1)]
    batches = Batches.of(sums)
    if batches is None:
        return None
    first_ample = batches
    while len(sums) > 1 and (longer := Batches.of(paired(sums))):
        sums = paired(sums)
        batches = longer
        if first_ample.span < _AMPLE_SPAN:
            first_ample = longer
    batches = replace(batches, correlation_time=first_ample.correlation_time)
    if len(sums) == 1:  # each batch is a lane, and independent of the others
        return batches
    if batches.span < _LEAST_SPAN:
        return None
    missed = 1 / batches.span  # the share of the variance that lies between neighbouring batches
    widening = float(np.sqrt(1 + missed))
    return replace(batches, stderrs=batches.stderrs * widening, widening=widening)


def batches_of(by_lane: Floats, pooled: Floats) -> Batches | None:
    """`long_enough_batches`, which are right also if the lanes are not independent.

    They are not if the agent tosses one coin for all environments, or runs in a cycle. What they
    share cancels between lanes, but shows between the periods of all lanes `pooled`.
    """
    batches = long_enough_batches(by_lane)
    if batches is None or by_lane.shape[1] == 1:
        return batches
    periods = pooled[pooled[..., SPOKEN].any(axis=1)]
    while len(periods) > _COMPARED_PERIODS:
        periods = paired(periods)
    by_time = Batches.of(periods, least=2)
    if by_time is None:
        return None
    from scipy.special import fdtri  # slow to import

    chance = math.sqrt(fdtri(by_time.count - 1, batches.count - 1, _TOGETHER_CONFIDENCE))
    if (by_time.stderrs > chance * batches.stderrs + _NEGLIGIBLE * np.abs(batches.means)).any():
        together = long_enough_batches(pooled)
        return together and replace(together, is_pooled=True)
    if by_time.count < _LEAST_BATCHES:
        return batches
    # They may still share too little to prove it, so the larger of the two errors counts.
    return replace(batches, stderrs=np.maximum(batches.stderrs, by_time.stderrs))
