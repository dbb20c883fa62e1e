"""Means of independent replications, and the random streams that feed them."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from agedist_env.support.arrays import Floats
from agedist_env.support.errors import whole_number


class Purpose(IntEnum):
    """Each use of a seed has streams of its own, so no figure shares data with a choice."""

    SCORE = 1
    CHOICE = 2
    UPPER_BOUND = 3
    LOWER_BOUND = 4
    FIT = 5
    ROLLOUT = 6
    TRAINING = 7
    RESIDUALS = 8


def generator_for(seed: int, purpose: Purpose) -> np.random.Generator:
    sequence = np.random.SeedSequence(whole_number("seed", seed, 0), spawn_key=(int(purpose),))
    return np.random.default_rng(sequence)


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error over `count` replications.

    `resolution` is what one rare event would add to the mean. Events too rare to have been
    seen leave no trace in the standard error, and those seen only once or twice too little. So
    every margin also allows for as many as the sample could have missed.

    `errors` are how far some independent batches of the replications are from the mean. Two
    estimates on the same arrivals share much of those, which their difference then lacks.
    """

    mean: float
    stderr: float = 0.0
    count: int = 1
    resolution: float = 0.0
    errors: tuple[float, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def of(cls, samples: Floats, resolution: float = 0.0) -> "Estimate":
        stderr = float(samples.std(ddof=1)) / math.sqrt(len(samples))
        return cls(float(samples.mean()), stderr, len(samples), resolution)

    def scaled(self, times: float) -> "Estimate":
        """What a sample this many times as long would look like."""
        return replace(
            self, stderr=self.stderr / math.sqrt(times), resolution=self.resolution / times
        )

    def margin(self, one_sided_confidence: float) -> float:
        """The distance from the mean to a Student's t bound."""
        if self.count == 1:
            return 0.0
        from scipy.special import stdtrit  # slow to import, and exact results do without it

        unseen = -math.log(1 - one_sided_confidence) * self.resolution
        return math.hypot(
            float(stdtrit(self.count - 1, one_sided_confidence)) * self.stderr, unseen
        )
