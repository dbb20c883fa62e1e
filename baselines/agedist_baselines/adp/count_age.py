"""The built-in (count, age) approximation, as features and as a table."""

import numpy as np

from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.fitted import Features
from agedist_baselines.adp.model import require_packets
from agedist_baselines.approximate.count_age.climbing import climb
from agedist_baselines.approximate.count_age.statistics import plain_count
from agedist_baselines.support.budget import GIGABYTE, Budget
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import positive_number, whole_number
from agedist_env.support.kernels import kernel

_MEMORY = GIGABYTE / 2  # fixed, so that the policy does not depend on what is free
_TOLERANCE = 1e-3  # on δ, in units of η


@kernel
def _add_hats(kept: Ints, newer: Ints, sums: Floats) -> None:
    """Spread each packet over the four knots around it. `newer[row, level]` starts at 0."""
    levels, knots = newer.shape[1] - 1, sums.shape[2] - 1
    scale = (knots - 1) / np.sqrt(kept.shape[1])
    for row in range(len(kept)):
        for age in range(kept.shape[1]):
            level = min(kept[row, age], levels)
            if level > 1:
                x, y = scale * np.sqrt(age), scale * np.sqrt(newer[row, level])
                for i in (int(x), int(x) + 1):
                    for j in (int(y), int(y) + 1):
                        sums[row, level - 2, i, j] += (1 - abs(x - i)) * (1 - abs(y - j))
                for lower in range(level + 1):
                    newer[row, lower] += 1


def count_age_features(problem: Problem, knots: int = 10) -> Features:
    """Features for `fit_values`: a smooth function of each packet's age and count, summed.

    The count is that of newer packets at least as important. The function is bilinear between
    `knots` points on the square root of each, for every level but the lowest.
    """
    levels, knots = len(require_packets(problem).values), whole_number("knots", knots, 2, 100)
    counts, ages = np.tril_indices(knots, 1)[::-1]  # a count is at most the age

    def features(kept: Ints) -> Floats:
        sums = np.zeros((len(kept), max(levels - 1, 1), knots + 1, knots + 1))
        newer = np.zeros((len(kept), levels + 1), np.int64)
        _add_hats(np.ascontiguousarray(kept, dtype=np.int64), newer, sums)
        return sums[:, :, ages, counts].reshape(len(kept), -1)

    return features


class CountAgeValues(BuiltInValues):
    """A table of (count, age) values. Call it for W(kept), and use `policy` to act on it.

    Attributes:
        problem: The problem that it was fitted to.
    """


def count_age_values(problem: Problem, *, time_budget: float = 5.0) -> CountAgeValues:
    """(count, age) values by exact expectations instead of samples."""
    budget = Budget(positive_number("time_budget", time_budget), _MEMORY)
    statistics = plain_count(require_packets(problem))
    fit = climb(problem, statistics, problem.buffer_size, _TOLERANCE, budget)
    return CountAgeValues(problem, fit.values(fit.table(budget)))
