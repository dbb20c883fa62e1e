"""Choosing what a table reads of a word, from the problem alone.

A first table, on a rough count, gives F − f for sampled tails. That sum depends on each packet's
level and age, so regressing it on them shows which count and which features a better table needs.
"""

import math
from dataclasses import dataclass

import numpy as np

from agedist_baselines.approximate.count_age.grid import Statistics
from agedist_baselines.values.suffix_values import EntryInfo, SuffixValues
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats, Ints

MAX_GROUPS = 14  # a sweep costs the square of this
_TAIL_LENGTHS = (0.3, 0.6, 1, 1.5, 2.2, 3.2)  # those sampled, as multiples of the usual backlog
_FADING_TIMES = (0.06, 0.2, 0.6, 1.8, math.inf)  # those that features may have, likewise
_SCALES = np.geomspace(0.7, 1.3, 25)  # weights are tried at each size, to see which rounds best
_RIDGE = 1e-3  # of a feature's own variance, for those that the count nearly determines
_HEAVIEST = 12  # standard deviations; a rare level would otherwise widen every row of the table
_LOWEST_SCORE = -1  # levels further below the marginal one are hardly ever kept
_TINY = 1e-12  # keeps a constant feature from dividing by zero
_LEAST_EXPLAINED = 1e-5  # a feature must explain this share of the variance that the count leaves


def _marginal_level(problem: Problem) -> int:
    """The level of which only some packets can be sent, all higher ones going first."""
    share_above = np.cumsum(problem.level_probs[::-1])[::-1]
    return max(0, int((share_above >= 1 / problem.mean_gap).sum()) - 1)


def plain_count(problem: Problem) -> Statistics:
    """The number of packets at the marginal level or above."""
    levels = np.arange(len(problem.values))
    is_counted = levels >= max(1, _marginal_level(problem))
    return Statistics.of_count(is_counted.astype(np.int64))


def _level_scores(problem: Problem) -> Floats:
    """Each level on a scale that is finest near the marginal one, where choices are close."""
    values = np.array(problem.values)
    spread = (values[-1] - values[0] or 1) / math.sqrt(useful_size(problem))
    return np.asarray(np.arcsinh((values - values[_marginal_level(problem)]) / spread))


def _groups(problem: Problem) -> Ints:
    """Each level's group, of which there are at most `MAX_GROUPS`.

    Neighbours are merged, those first that differ least (Ward's rule). The lowest level stays
    alone. The levels of a Markov source all stay apart: merged ones would be no Markov chain.
    """
    group = np.arange(len(problem.values))
    weights = np.sqrt(problem.level_probs)  # rare levels count for more than their share
    scores = _level_scores(problem)
    while problem.transition is None and group[-1] >= MAX_GROUPS:
        mass = np.bincount(group, weights)
        centres = np.bincount(group, weights * scores) / mass
        losses = np.diff(centres) ** 2 * mass[1:] * mass[:-1] / (mass[1:] + mass[:-1])
        merged = 1 + losses[1:].argmin()  # with the group above it
        group = group - (group > merged)
    return group


def _whole_weights(problem: Problem, group: Ints, effects: Floats, spread: float) -> Ints:
    """Whole weights in the proportions of `effects`, with about this standard deviation."""
    probs = np.bincount(group, problem.level_probs)
    if len(probs) <= 2:
        return np.arange(len(probs))
    least = np.zeros(len(probs))
    if EntryInfo.of(problem).sporadic:  # a packet must change the count if it ends a silence
        least[1:] = 1
    standardised = effects / math.sqrt(probs @ (effects - probs @ effects) ** 2)

    def error_and_weights(scale: float) -> tuple[float, list[int]]:
        weights = np.clip(np.round(scale * standardised), least, round(_HEAVIEST * spread))
        errors = weights / scale - standardised
        return float(probs @ (errors - probs @ errors) ** 2), weights.astype(int).tolist()

    _, best = min(error_and_weights(scale) for scale in spread * _SCALES)
    weights = np.array(best)
    return np.asarray(weights // np.gcd.reduce(weights))


def _with_features(
    problem: Problem,
    group: Ints,
    weights: Ints,
    fading: list[tuple[Floats, float]],
    silence_rates: tuple[float, ...],
) -> Statistics:
    """A count with these `weights`, and its features.

    `fading` has each fading feature's `adds`, and the rate at which it is kept from slot to slot.
    A sporadic source also gets a feature of the silence for each of `silence_rates`.
    """
    groups = len(weights)
    columns = [(np.zeros(groups), np.ones(groups))]  # each feature's `adds` and `keeps`
    if EntryInfo.of(problem).sporadic:
        is_empty = np.eye(groups)[0]
        for rate in silence_rates:
            step = 1 if rate == 1 else 1 - rate  # it counts the empty slots, or rises towards 1
            columns.append((is_empty * step, is_empty * rate))
    columns += [(adds, np.full(groups, rate)) for adds, rate in fading]
    adds, keeps = np.transpose(columns, (1, 2, 0))
    return Statistics(group, weights, adds, keeps)


def first_guess(problem: Problem) -> Statistics:
    """A coarse count, in which levels weigh more the further they are above the marginal one."""
    group = _groups(problem)
    scores = np.bincount(group, _level_scores(problem)) / np.bincount(group)
    effects = np.maximum(scores - max(scores[0], _LOWEST_SCORE), 0)
    weights = _whole_weights(problem, group, effects, spread=1.0)
    return _with_features(problem, group, weights, fading=[], silence_rates=(1.0,))


@dataclass(frozen=True)
class Effects:
    """How F − f of sampled tails varies with the packets in them.

    The regressors are *faded counts*: for a group and a rate, the sum of rate^age over the tail's
    packets of that group. A feature is a mix of the groups' faded counts at one rate, and the
    weights of that mix are its *profile*.

    Attributes:
        rates: The rates. The last is 1, which gives plain counts.
        covariances: [tail length, i, j], over the (rate, group ≥ 1) pairs and last F − f.
    """

    problem: Problem
    group: Ints
    rates: Floats
    covariances: Floats

    @classmethod
    def of(cls, values: SuffixValues, group: Ints, observations: Ints, backlog: float) -> "Effects":
        """Measure them on full buffers. A good policy usually holds `backlog` slots."""
        entry_info = values.entry_info
        deltas, aheads = values.terms(observations)
        excesses = np.cumsum(aheads - deltas, axis=1) / cost_unit(values.problem)
        windows = observations[:, :-1] if entry_info.sporadic else observations
        groups = entry_info.by_entry(group)[windows]
        rates = np.exp(-1 / (backlog * np.array(_FADING_TIMES)))
        covariances = []
        for multiple in _TAIL_LENGTHS:
            length = min(max(2, round(multiple * backlog)), groups.shape[1])
            faded = rates ** np.arange(length)[:, None]
            counts = [(groups[:, :length] == number) @ faded for number in range(1, group[-1] + 1)]
            regressors = np.transpose(counts, (1, 2, 0)).reshape(len(groups), -1)
            covariance = np.cov(np.column_stack([regressors, excesses[:, length - 1]]).T)
            # Each length is weighted by about how often a policy meets it.
            covariances.append(covariance * multiple * math.exp(-multiple))
        return cls(values.problem, group, rates, np.array(covariances))

    @staticmethod
    def longest_tail(backlog: float) -> int:
        """The number of slots that `of` reads in each buffer."""
        return math.ceil(_TAIL_LENGTHS[-1] * backlog)

    def statistics(self, spread: float, features: int) -> Statistics:
        """A count whose weights have this standard deviation, and up to this many features.

        Features are chosen greedily: each explains the most of what those before it leave.
        """
        unfaded = len(self.rates) - 1
        _, profile = self._best_feature(self.covariances, unfaded)
        effects = np.maximum.accumulate(np.append(0.0, profile * np.sign(profile.sum())))
        if not effects[-1] > 0:  # F − f does not vary, so any count will do
            effects = np.arange(len(effects), dtype=float)
        weights = _whole_weights(self.problem, self.group, effects, spread)

        unexplained = self._conditioned(self.covariances, unfaded, weights[1:].astype(float))
        least_explained = max(_LEAST_EXPLAINED * unexplained[:, -1, -1].sum(), _TINY**2)
        fading = []
        for _ in range(features):
            options = [self._best_feature(unexplained, rate) for rate in range(len(self.rates))]
            rate = max(range(len(options)), key=lambda number: options[number][0])
            explained, profile = options[rate]
            if not explained > least_explained:
                break
            profile = profile / np.abs(profile).max()
            fading.append((np.append(0.0, profile), float(self.rates[rate])))
            unexplained = self._conditioned(unexplained, rate, profile)

        silence_rates = (1.0, math.exp(-1 / self.problem.mean_gap)) if features else (1.0,)
        return _with_features(self.problem, self.group, weights, fading, silence_rates)

    def _block(self, rate: int) -> slice:
        """Where the regressors of the rate with this index are."""
        return slice(rate * self.group[-1], (rate + 1) * self.group[-1])

    def _best_feature(self, covariances: Floats, rate: int) -> tuple[float, Floats]:
        """The most variance of F − f that one feature of this rate explains, and its profile."""
        block = self._block(rate)
        own_variances = np.diag(self.covariances[:, block, block].mean(axis=0))
        among_regressors = covariances[:, block, block] + _RIDGE * np.diag(own_variances + _TINY)
        with_target = covariances[:, block, -1]

        # The candidates are each tail length's own best profile, and one for all lengths together.
        by_length = np.linalg.solve(among_regressors, with_target[..., None])[..., 0]
        strongest = with_target[with_target.std(axis=1).argmax()]
        signs = np.sign(by_length @ strongest)
        pooled = np.linalg.solve(among_regressors.sum(axis=0), signs @ with_target)
        candidates = np.vstack([by_length, pooled])

        # By [candidate, length], the variance explained is covariance² / variance.
        variances = np.einsum("ci,lij,cj->cl", candidates, among_regressors, candidates)
        explained = (candidates @ with_target.T) ** 2 / (variances + np.finfo(float).tiny)
        totals = explained.sum(axis=1)
        return float(totals.max()), candidates[totals.argmax()]

    def _conditioned(self, covariances: Floats, rate: int, profile: Floats) -> Floats:
        """What is left of the covariances once this feature is known."""
        block = self._block(rate)
        with_feature = covariances[:, :, block] @ profile
        variances = with_feature[:, block] @ profile + _TINY * profile @ profile
        explained = with_feature[:, :, None] * with_feature[:, None] / variances[:, None, None]
        return np.asarray(covariances - explained)
