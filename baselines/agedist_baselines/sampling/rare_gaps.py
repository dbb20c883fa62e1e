"""Making long gaps seen that are too rare for a sample to hold, without bias.

One such gap can cost as much as thousands of others, so a sample without it is wrong and looks
precise. The law is known, so chains are stratified: half of them never have a rare gap, and the
others have at least one. Each half then counts with its true probability.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from agedist_baselines.support.estimates import Estimate
from agedist_env import Problem
from agedist_env.arrivals import Laws
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import Dynamics

Step = Callable[[Ints], Floats]

BATCHES = 32  # chain i is in batch i % BATCHES
_FEW = 10  # a run that has fewer of some gaps cannot tell from its spread what they cost
_WORTH_SEEING = 0.1  # packets that the rare gaps bring to the whole sample, on average
_AS_THEY_COME = 0.2  # the share of forced gaps that follow the law itself
_PLAIN_FACTOR = 3  # a gap up to this many times the longest common one is nothing unusual


def _batches(errors: Floats) -> tuple[float, ...]:
    """Chain i is in the same batch whatever the plan, so that two estimates can be paired."""
    return tuple(errors.reshape(-1, math.gcd(len(errors), BATCHES)).mean(axis=0).tolist())


@dataclass(frozen=True)
class GapPlan:
    """How `chains` chains of `steps` speaking times each draw their gaps, and how they count."""

    problem: Problem
    chains: int
    steps: int
    first_rare: int
    """The place in the law's support from which gaps are rare; 0 if none is."""

    @classmethod
    def of(cls, problem: Problem, chains: int, steps: int) -> "GapPlan":
        """Rare gaps are the longest ones, which together come less than once to a chain."""
        law = problem.gap_law
        none = cls(problem, chains, steps, 0)
        if law.success:  # a long geometric gap is a run of ordinary slots
            return none
        at_least = np.cumsum(law.probs[::-1])[::-1]
        first = max(1, int(np.count_nonzero(at_least * steps >= 1)))
        packets = np.minimum(law.support, problem.buffer_size)
        unusual = law.support > _PLAIN_FACTOR * law.support[first - 1]
        if chains * steps * (law.probs @ (packets * unusual)) < _WORTH_SEEING:
            return none
        return cls(problem, chains, steps, first)

    @property
    def plain_chains(self) -> int:
        """The chains before this one are not made to have a rare gap."""
        return self.chains // 2 if self.first_rare else self.chains

    @property
    def _rare_prob(self) -> float:
        return float(self.problem.gap_law.probs[self.first_rare :].sum())

    @property
    def _chance(self) -> float:
        """That a chain has a rare gap."""
        return -math.expm1(self.steps * math.log1p(-self._rare_prob))

    def stream(self, chain: int, generator: np.random.Generator) -> "GapStream":
        if chain < self.plain_chains:
            return GapStream(self.problem.gap_law, generator, self.first_rare)
        law = self.problem.gap_law
        rare = law.support[self.first_rare :]
        true = law.probs[self.first_rare :] / self._rare_prob  # their law, given a rare one

        # When the rare gaps come, given that one does.
        first = int(math.log1p(-generator.random() * self._chance) / math.log1p(-self._rare_prob))
        later = self.steps - 1 - first
        others = generator.choice(later, generator.binomial(later, self._rare_prob), replace=False)
        times = [first, *(first + 1 + others).tolist()]

        # How long they are. One of them, any one, is drawn so that each doubling of the length
        # gets as many chains, and none goes unseen. The weight undoes that.
        octaves = np.log2(np.minimum(rare, 2 * self.problem.buffer_size)).astype(int)
        evenly = true / np.bincount(octaves, true)[octaves] / len(np.unique(octaves))
        favoured = _AS_THEY_COME * true + (1 - _AS_THEY_COME) * evenly
        quantile = (chain - self.plain_chains + generator.random()) / (
            self.chains - self.plain_chains
        )
        places = generator.choice(len(rare), len(times), p=true)
        places[generator.integers(len(times))] = favoured.cumsum()[:-1].searchsorted(
            quantile, "right"
        )
        weight = 1 / float(np.mean(favoured[places] / true[places]))
        forced = dict(zip(times, rare[places].tolist(), strict=True))
        return GapStream(law, generator, self.first_rare, forced, weight)

    def estimate(self, means: Floats, weights: Floats, resolution: float = 0.0) -> Estimate:
        """From each chain's mean, and the `weight` of its stream."""
        plain = Estimate.of(means[: self.plain_chains], resolution)
        errors = means[: self.plain_chains] - plain.mean
        if not self.first_rare:
            return replace(plain, errors=_batches(errors))
        forced = slice(self.plain_chains, None)
        extras = self._chance * weights[forced] * (means[forced] - plain.mean)
        extra = Estimate.of(extras)
        share = 1 - self._chance * float(weights[forced].mean())
        stderr = math.hypot(share * plain.stderr, extra.stderr)
        batches = _batches(share * errors + extras - extra.mean)
        return Estimate(plain.mean + extra.mean, stderr, extra.count, 2 * resolution, batches)


@dataclass
class GapStream:
    """One chain's gaps. With a `first_rare`, the only rare ones are those `forced`."""

    law: GapLaw
    generator: np.random.Generator
    first_rare: int = 0
    forced: dict[int, int] = field(default_factory=dict)  # by step
    weight: float = 1.0
    drawn: int = 0

    @cached_property
    def cdf(self) -> Floats:
        cdf = self.law.probs[: self.first_rare or None].cumsum()
        return np.asarray(cdf / cdf[-1])

    def draw(self, count: int) -> Ints:
        first = self.drawn
        self.drawn += count
        if self.law.success:
            return self.generator.geometric(self.law.success, count)
        gaps = self.law.support[self.cdf.searchsorted(self.generator.random(count), "right")]
        for step, gap in self.forced.items():
            if first <= step < self.drawn:
                gaps[step - first] = gap
        return gaps


def with_fixed_gap(laws: Laws, gap: int) -> Laws:
    """The same source, with `gap` slots between any two speaking times."""
    return laws._replace(gap_support=np.array([gap]), gap_cdf=np.ones(1), geometric_scale=0.0)


def steered(dynamics: Dynamics, streams: Sequence[GapStream], by_speaking_times: bool) -> Step:
    """`dynamics.step`, in which each row has the rare gaps of its stream and no others."""
    laws = dynamics.laws
    variant = variant_of(dynamics.problem)
    rows = np.arange(len(streams))
    common = laws._replace(gap_cdf=streams[0].cdf)
    forced = [(row, *pair) for row, stream in enumerate(streams) for pair in stream.forced.items()]
    forced_rows, forced_steps, forced_gaps = np.array(forced, np.int64).reshape(-1, 3).T
    drawn = np.zeros(len(streams), np.int64)

    def step(actions: Ints) -> Floats:
        due = drawn[forced_rows] == forced_steps
        dynamics.laws = common
        others = actions.copy()
        others[forced_rows[due]] = -1
        outcome = dynamics.step(others)
        for row, gap in zip(forced_rows[due], forced_gaps[due], strict=True):
            dynamics.laws = with_fixed_gap(laws, gap)
            outcome += dynamics.step(np.where(rows == row, actions, -1))
        drawn[by_speaking_times or variant.spoke(dynamics.info(outcome))] += 1
        return outcome

    return step


def unseen_gap_cost(problem: Problem, steps: float) -> float:
    """What one rare gap can cost, for a run of this many speaking times that cannot be steered.

    That is the importance of the packets that it brings, at the mean of the rare gaps.
    """
    plan = GapPlan.of(problem, _FEW, max(1, int(steps / _FEW)))
    law = problem.gap_law
    if not plan.first_rare:
        return 0.0
    probs = law.probs[plan.first_rare :]
    packets = np.minimum(law.support[plan.first_rare :], problem.buffer_size)
    expected = min(1.0, steps * float(probs.sum()))  # rarer than once, they weigh less
    return expected * float(probs @ packets / probs.sum()) * problem.mean_value / problem.mean_gap
