"""Choosing what a table reads of a word, from the problem alone.

A first table, on a rough count, gives F − f for sampled tails. That sum depends on each packet's
level and age, so regressing it on them shows which count and which features a better table needs.
"""

import math
from dataclasses import dataclass

import numpy as np

from agedist_baselines.approximate.count_age.grid import Statistics
from agedist_baselines.values.suffix_values import Layout, SuffixValues
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats, Ints

MAX_GROUPS = 14  # a sweep costs the square of this
_AGES = (0.3, 0.6, 1, 1.5, 2.2, 3.2)  # the tails' lengths, as multiples of the usual backlog
_FADES = (0.06, 0.2, 0.6, 1.8, math.inf)  # the times over which features may fade, likewise
_SCALES = np.geomspace(0.7, 1.3, 25)  # ways to round the weights
_RIDGE = 1e-3  # of a feature's own variance, for those that the count nearly determines
_HEAVIEST = 12  # standard deviations; a rare level would otherwise widen every row of the table
_LOWEST_STANDING = -1  # levels further below the marginal one are hardly ever kept
_TINY = 1e-12  # keeps a constant feature from dividing by zero
_LEFT_OVER = 1e-5  # no feature is added that explains less of what the count leaves than this


def _marginal_level(problem: Problem) -> int:
    """The level of which only some packets can be sent, all higher ones going first."""
    share_above = np.cumsum(problem.level_probs[::-1])[::-1]
    return max(0, int((share_above >= 1 / problem.mean_gap).sum()) - 1)


def plain_count(problem: Problem) -> Statistics:
    """The number of packets at the marginal level or above."""
    levels = np.arange(len(problem.values))
    return Statistics.of_count(1 * (levels >= max(1, _marginal_level(problem))))


def _standing(problem: Problem) -> Floats:
    """Each level on a scale that is finest near the marginal one, where choices are close."""
    values = np.array(problem.values)
    spread = (values[-1] - values[0] or 1) / math.sqrt(useful_size(problem))
    return np.asarray(np.arcsinh((values - values[_marginal_level(problem)]) / spread))


def grouped(problem: Problem) -> Ints:
    """Merge neighbouring levels, those first that differ least (Ward's rule), into `MAX_GROUPS`.

    The levels of a Markov source stay apart, since merged ones would be no Markov chain.
    """
    group = np.arange(len(problem.values))
    weights = np.sqrt(problem.level_probs)  # rare levels count for more than their share
    standing = _standing(problem)
    while problem.transition is None and group[-1] >= MAX_GROUPS:
        mass = np.bincount(group, weights)
        centres = np.bincount(group, weights * standing) / mass
        losses = np.diff(centres) ** 2 * mass[1:] * mass[:-1] / (mass[1:] + mass[:-1])
        group = group - (group > 1 + losses[1:].argmin())
    return group


def _rounded(problem: Problem, group: Ints, effects: Floats, spread: float) -> Ints:
    """Whole weights in the proportions of `effects`, with about this standard deviation."""
    probs = np.bincount(group, problem.level_probs)
    if len(probs) <= 2:
        return np.arange(len(probs))
    least = np.sign(np.arange(len(probs))) * Layout.of(problem).holes  # see `Statistics`
    standard = effects / math.sqrt(probs @ (effects - probs @ effects) ** 2)

    def rounding(scale: float) -> tuple[float, list[int]]:
        weights = np.clip(np.round(scale * standard), least, round(_HEAVIEST * spread))
        errors = weights / scale - standard
        return float(probs @ (errors - probs @ errors) ** 2), weights.astype(int).tolist()

    weights = np.array(min(map(rounding, spread * _SCALES))[1])
    return np.asarray(weights // np.gcd.reduce(weights))


def _with_features(
    problem: Problem,
    group: Ints,
    weights: Ints,
    fading: list[tuple[Floats, float]],
    silence: tuple[float, ...],
) -> Statistics:
    """`fading` has each feature's `adds` and its rate, and `silence` the rates of that kind."""
    lowest = 1.0 * (np.arange(len(weights)) == 0)
    columns = [(0 * lowest, 0 * lowest + 1)]
    if Layout.of(problem).holes:
        columns += [(lowest * (1 - rate or 1), lowest * rate) for rate in silence]
    columns += [(adds, 0 * lowest + rate) for adds, rate in fading]
    adds, keeps = np.transpose(columns, (1, 2, 0))
    return Statistics(group, weights, adds, keeps)


def first_guess(problem: Problem) -> Statistics:
    """A coarse count, in which levels weigh more the further they are above the marginal one."""
    group = grouped(problem)
    standing = np.bincount(group, _standing(problem)) / np.bincount(group)
    effects = np.maximum(standing - max(standing[0], _LOWEST_STANDING), 0)
    return _with_features(problem, group, _rounded(problem, group, effects, 1.0), [], (1.0,))


@dataclass(frozen=True)
class Effects:
    """F − f of sampled tails of several lengths, beside each group's faded counts in them."""

    problem: Problem
    group: Ints
    rates: Floats
    covariances: Floats  # [length, i, j], over the (rate, group ≥ 1) pairs and then F − f

    @classmethod
    def of(cls, values: SuffixValues, group: Ints, observations: Ints, backlog: float) -> "Effects":
        """From full buffers, and the number of slots that a good policy usually holds."""
        layout = values.layout
        deltas, aheads = values.terms(observations)
        excesses = np.cumsum(aheads - deltas, axis=1) / cost_unit(values.problem)
        groups = layout.by_entry(group)[observations[:, : observations.shape[1] - layout.holes]]
        rates = np.exp(-1 / (backlog * np.array(_FADES)))
        covariances = []
        for multiple in _AGES:
            length = min(max(2, round(multiple * backlog)), groups.shape[1])
            faded = rates ** np.arange(length)[:, None]
            counts = [(groups[:, :length] == number) @ faded for number in range(1, group[-1] + 1)]
            columns = np.transpose(counts, (1, 2, 0)).reshape(len(groups), -1)
            covariance = np.cov(np.column_stack([columns, excesses[:, length - 1]]).T)
            covariances.append(covariance * multiple * math.exp(-multiple))  # how often it is met
        return cls(values.problem, group, rates, np.array(covariances))

    @staticmethod
    def longest_tail(backlog: float) -> int:
        return math.ceil(_AGES[-1] * backlog)

    def _block(self, rate: int) -> slice:
        return slice(rate * self.group[-1], (rate + 1) * self.group[-1])

    def _best_profile(self, covariances: Floats, rate: int) -> tuple[float, Floats]:
        """The mix of the groups at one rate that explains the most, and how much that is."""
        block = self._block(rate)
        own, with_target = covariances[:, block, block], covariances[:, block, -1]
        ridge = _RIDGE * np.diag(np.diag(self.covariances[:, block, block].mean(axis=0)) + _TINY)
        lines = np.linalg.solve(own + ridge, with_target[..., None])[..., 0]
        # The lengths' own best mixes, and their sum, are the candidates.
        signs = np.sign(lines @ with_target[with_target.std(axis=1).argmax()])
        candidates = np.vstack(
            [lines, np.linalg.solve((own + ridge).sum(axis=0), signs @ with_target)]
        )
        variances = np.einsum("ci,lij,cj->cl", candidates, own + ridge, candidates)
        explained = ((candidates @ with_target.T) ** 2 / (variances + np.finfo(float).tiny)).sum(
            axis=1
        )
        return float(explained.max()), candidates[explained.argmax()]

    def _given(self, covariances: Floats, rate: int, profile: Floats) -> Floats:
        """What is left of the covariances once this feature is known."""
        shared = covariances[:, :, self._block(rate)] @ profile
        variances = shared[:, self._block(rate)] @ profile + _TINY * profile @ profile
        return np.asarray(
            covariances - shared[:, :, None] * shared[:, None] / variances[:, None, None]
        )

    def statistics(self, spread: float, features: int) -> Statistics:
        """A count whose weights have this standard deviation, and up to this many features."""
        lasting = len(self.rates) - 1
        profile = self._best_profile(self.covariances, lasting)[1]
        effects = np.maximum.accumulate(np.append(0.0, profile * np.sign(profile.sum())))
        if not effects[-1] > 0:  # F − f does not vary, so any count will do
            effects = np.arange(len(effects), dtype=float)
        weights = _rounded(self.problem, self.group, effects, spread)
        left, fading = self._given(self.covariances, lasting, weights[1:].astype(float)), []
        least = max(_LEFT_OVER * left[:, -1, -1].sum(), _TINY**2)
        for _ in range(features):
            options = [self._best_profile(left, rate) for rate in range(len(self.rates))]
            rate = max(range(len(options)), key=lambda number: options[number][0])
            explained, profile = options[rate]
            if not explained > least:
                break
            profile = profile / np.abs(profile).max()
            fading.append((np.append(0.0, profile), float(self.rates[rate])))
            left = self._given(left, rate, profile)
        silence = (1.0, math.exp(-1 / self.problem.mean_gap))[: 1 + (features > 0)]
        return _with_features(self.problem, self.group, weights, fading, silence)
