"""Using weights that were fitted with release 0.1.0, whose (count, age) features were others."""

from typing import Any

import numpy as np

from agedist_baselines.adp.features import CountAgeFeatures
from agedist_baselines.adp.user_functions import Features
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints


def features_for(problem: Problem, features: Features, weights: Floats) -> Features:
    """`features`, or their earlier form if the number of `weights` shows that it is meant."""
    if not isinstance(features, CountAgeFeatures):
        return features
    knots = features.knots
    levels = len(problem.values)
    count_knots, age_knots = np.tril_indices(knots, 1)[::-1]  # a count is at most the age
    if len(age_knots) == knots**2 or len(weights) != max(levels - 1, 1) * len(age_knots):
        return features

    def earlier_features(kept: Ints) -> Floats:
        """Both axes spanned the buffer's whole width."""
        sums = np.zeros((len(kept), max(levels - 1, 1), knots + 1, knots + 1))
        scale = (knots - 1) / np.sqrt(kept.shape[1])
        for level in range(2, levels + 1):
            rows, ages = np.nonzero(np.minimum(kept, levels) == level)
            newer = (kept >= level).cumsum(axis=1)[rows, ages] - 1
            x = scale * np.sqrt(ages)
            y = scale * np.sqrt(newer)
            for i in (x.astype(int), x.astype(int) + 1):
                for j in (y.astype(int), y.astype(int) + 1):
                    knot: Any = (rows, level - 2, i, j)
                    np.add.at(sums, knot, (1 - abs(x - i)) * (1 - abs(y - j)))
        used: Floats = sums[:, :, age_knots, count_knots]
        return used.reshape(len(kept), -1)

    return earlier_features
