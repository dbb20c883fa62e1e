"""A candidate with a sample of its bounds, and what that says of a larger sample."""

from dataclasses import dataclass

import numpy as np

from agedist_baselines.sampling.relaxation import Sample
from agedist_baselines.solving.brackets.candidates import Candidate
from agedist_baselines.support.budget import Budget

CONFIDENCE = 0.99
SAFETY = 1.3  # a sample is this much larger than the last one says it need be


@dataclass(frozen=True)
class Trial:
    """A candidate with its latest sample, of `steps` speaking times.

    A bracket's width has two parts. The *slack* lies between the means of its two bounds, and only
    better values remove it. The confidence *margins* lie outside those, and shrink with the sample.
    """

    candidate: Candidate
    sample: Sample
    steps: int

    @classmethod
    def of(
        cls, candidate: Candidate, seconds: float, budget: Budget, generator: np.random.Generator
    ) -> "Trial":
        """Sample for this many seconds, which are charged to `budget`."""
        steps = max(1, int(seconds / candidate.seconds_per_step))
        return cls(candidate, candidate.sample(steps, budget, generator), steps)

    @property
    def cost(self) -> float:
        return max(self.sample.policy.cost.mean, 0.0)

    @property
    def slack(self) -> float:
        return max(self.cost - self.sample.lower.mean, 0.0)

    @property
    def backlog(self) -> float:
        """The slots that the policy's buffer usually spans."""
        return self.sample.policy.excess_age.mean + self.candidate.values.problem.mean_gap

    def margins(self, seconds: float) -> float:
        """Both margins together, after sampling for this long."""
        times = max(seconds / self.candidate.seconds_per_step / self.steps, 1e-9)
        sides = self.sample.lower, self.sample.policy.cost
        return sum(side.scaled(times).margin((1 + CONFIDENCE) / 2) for side in sides)

    def seconds_for(self, margins: float, most: float) -> float:
        """The time, up to `most`, that it takes to have such margins."""
        own_seconds = self.steps * self.candidate.seconds_per_step
        seconds = most
        while seconds > own_seconds and self.margins(seconds / SAFETY**2) <= margins:
            seconds /= SAFETY
        return seconds
