"""Long-run means from a tally: choosing the warm-up and the batches, or finding that none will do.

An episode starts from an empty buffer, so its first steps are not like those of the long run. The
warm-up is long enough when it spans several correlation times and the means have stopped moving.
"""

from dataclasses import dataclass, replace

import numpy as np

from agedist_baselines.scoring.meter.lookup import ENTRY
from agedist_baselines.scoring.meter.tally import (
    SPOKEN,
    SQUARES,
    STAGE_STARTS,
    STAGES_TO_DOUBLE,
    STEPS,
    TOTALS,
    paired,
)
from agedist_baselines.support.estimates import Estimate
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

_USUAL_WARMUP = 200  # speaking times, besides K
_LEAST_WARMUP = 4  # speaking times; fewer cannot show that steps are correlated
_KEPT_SHARE = 0.45  # about half, with room for an unfinished episode
_LEAST_BATCHES = 10  # with fewer, the standard error is itself too uncertain
# A span is a length in correlation times.
_AMPLE_WARMUP_SPAN = 3  # about e^-6 of the start is left after it
_LEAST_WARMUP_SPAN = 2.5  # what is left is still less than what was seen to fade
_AMPLE_SPAN = 10  # such batches show the correlation time to within 5%
_LEAST_SPAN = 3  # shorter ones cannot be told from a run that never mixes
# Confidences that a drift is real, from taking it as measured to ruling out a false alarm.
_ANY = 0.5
_LIKELY = 0.95
_VISIBLE = 0.999
_CERTAIN = 1 - 1e-6
_FADING = 1 / 3  # a drift that shrinks to this share is dying out; a ramp keeps over half
_ROUNDING = 1e-9  # relative to a mean square


def _means(sums: Floats) -> Floats:
    """The mean regret and entry of some cells."""
    total = sums.reshape(-1, sums.shape[-1]).sum(axis=0)
    means: Floats = total[TOTALS] / total[SPOKEN]
    return means


@dataclass(frozen=True)
class _Batches:
    """Batch means of the regret and the entry sent. Lengths and times are in speaking times."""

    means: Floats
    stderrs: Floats
    count: int  # how many equal batches would say as much
    spoken: float
    correlation_time: float  # the steps that are worth one independent step

    @classmethod
    def of(cls, sums: Floats) -> "_Batches | None":
        """From `sums[period, lane]`, unless the batches are too few."""
        batches = sums.reshape(-1, sums.shape[-1])
        sizes, spoken = batches[:, SPOKEN], batches[:, SPOKEN].sum()
        count = round(spoken**2 / (sizes @ sizes)) if spoken else 0
        if count < _LEAST_BATCHES:
            return None
        means = _means(batches)
        residuals = batches[:, TOTALS] - sizes[:, None] * means
        variances = (residuals**2).sum(axis=0) / spoken**2 * count / (count - 1)
        mean_squares = batches[:, SQUARES].sum(axis=0) / spoken
        step_variances = mean_squares - means**2
        varies = step_variances > _ROUNDING * mean_squares
        time = np.max(spoken * variances[varies] / step_variances[varies], initial=1.0)
        return cls(means, np.sqrt(variances), count, float(spoken), float(time))

    @property
    def span(self) -> float:
        """A batch's length in correlation times."""
        return self.spoken / self.count / self.correlation_time

    def drift(self, earlier: Floats, later: Floats, confidence: float) -> Floats:
        """How far the means of two sets of cells are apart, or 0 where chance explains it."""
        sizes = np.array([part[..., SPOKEN].sum() for part in (earlier, later)])
        if not sizes.all():
            return np.zeros_like(self.means)
        distance = np.abs(_means(later) - _means(earlier))
        widening = float(np.sqrt((self.spoken / sizes).sum()))
        chance = Estimate(0.0, widening, self.count).margin(confidence) * self.stderrs
        return np.where(distance > chance + _ROUNDING * np.abs(self.means), distance, 0.0)


def _long_enough_batches(sums: Floats) -> _Batches | None:
    """Join the periods of `sums[period, lane]` into the longest batches that are still enough.

    Stopping as soon as they look long enough would favour the runs whose errors look small. So
    only the correlation time, which needs many batches, comes from that point.
    """
    sums = sums[sums[..., SPOKEN].any(axis=1)]
    timed = batches = _Batches.of(sums)
    if timed is None or batches is None:
        return None
    while len(sums) > 1 and (longer := _Batches.of(paired(sums))):
        sums, batches = paired(sums), longer
        timed = timed if timed.span >= _AMPLE_SPAN else longer
    batches = replace(batches, correlation_time=timed.correlation_time)
    if len(sums) == 1:  # each batch is a lane, and independent of the others
        return batches
    if batches.span < _LEAST_SPAN:
        return None
    missed = 1 / batches.span  # the share of the variance that lies between neighbouring batches
    return replace(batches, stderrs=batches.stderrs * np.sqrt(1 + missed))


def _middle(cells: Floats, first: int = 0) -> int:
    """The last stage from which on there are about half of the steps since stage `first`."""
    remaining = cells[..., STEPS].sum(axis=(0, 1))[::-1].cumsum()[::-1]
    return int(np.flatnonzero(remaining >= _KEPT_SHARE * remaining[first])[-1])


def _stage_at(step: float) -> int:
    return int(np.searchsorted(STAGE_STARTS, step, "right")) - 1


def _holding_time(cells: Floats, problem: Problem) -> float:
    """For how many speaking times a packet waits to be sent, as a root mean square."""
    total = cells.sum(axis=(0, 1, 2))
    return float(np.sqrt(total[SQUARES][ENTRY] / total[SPOKEN])) / problem.mean_gap


def _settled(cells: Floats, first: int, problem: Problem, last_try: bool) -> _Batches | None:
    """The batches from stage `first` on, if the start is forgotten by then.

    On the last try it may still be fading, and what may be left is added to the standard errors.
    """
    warmup = STAGE_STARTS[first] / variant_of(problem).steps_per_speaking_time
    kept = cells[:, :, first:]
    batches = _long_enough_batches(kept.sum(axis=2))
    if batches is None or warmup < _LEAST_WARMUP:
        return None
    span = warmup / max(batches.correlation_time, _holding_time(kept, problem))
    if span < _LEAST_WARMUP_SPAN:
        return None
    ample = span >= _AMPLE_WARMUP_SPAN
    before = cells[:, :, _stage_at(STAGE_STARTS[first] / 2) : first]
    entering = batches.drift(before, kept, _VISIBLE if ample else _ANY)
    middle = max(_middle(cells, first), first + 1)
    halves = cells[:, :, first:middle], cells[:, :, middle:]
    remains = np.maximum(entering, batches.drift(*halves, _VISIBLE))
    if ample and not remains.any():
        return batches
    # The more reason there is for doubt, the less evidence a refusal needs.
    confidence = _LIKELY if not ample else _VISIBLE if entering.any() else _CERTAIN
    if not last_try or (batches.drift(*halves, confidence) > _FADING * entering).any():
        return None
    return replace(batches, stderrs=np.hypot(batches.stderrs, remains))


def _refusal(cells: Floats, last: int) -> InputError:
    steps = cells[..., STEPS].sum()
    opening = cells[:, :, 0, STEPS].sum()
    environments = np.count_nonzero(cells[..., STEPS].sum(axis=(0, 2)))
    counted = f"{steps:,.0f} steps" + (f" in {opening:,.0f} episodes" if opening > 1 else "")
    fix = "take more steps"
    if opening > environments and _long_enough_batches(cells[:, :, last:].sum(axis=2)):
        fix = "run longer episodes, by raising max_episode_steps"
    return InputError(
        f"the meter has counted {counted}, which cannot show this policy's long run; {fix}. "
        "If the policy has changed meanwhile, call clear() and run it again"
    )


def long_run(cells: Floats, problem: Problem) -> tuple[Estimate, Estimate, float]:
    """The mean regret and entry sent, and the number of speaking times behind them.

    The warm-up doubles until it is long enough, but never takes much over half of the steps.
    """
    if not cells.any():
        raise InputError("the meter has counted no steps; run the environment through it first")
    pace = variant_of(problem).steps_per_speaking_time
    last = _middle(cells)
    usual = _stage_at(pace * (_USUAL_WARMUP + problem.buffer_size))
    for first in (*range(usual, last, STAGES_TO_DOUBLE), last):
        if found := _settled(cells, first, problem, first == last):
            regret, entry = (
                Estimate(float(mean), float(stderr), found.count)
                for mean, stderr in zip(found.means, found.stderrs, strict=True)
            )
            return regret, entry, found.spoken
    raise _refusal(cells, last)
