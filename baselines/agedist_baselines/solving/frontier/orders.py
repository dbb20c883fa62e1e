"""What the search asks of the solve at one price, and what it gets back."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Statistics
from agedist_baselines.solving.frontier.band import Point
from agedist_baselines.solving.solution import Solution

CONFIDENCE = 0.99
"""That all the bounds of a frontier hold together."""
OWN_SHARE = 0.75
"""Of the tolerance, for a point's bracket. The rest is for the bend between two points."""
_NEAR = 2  # tables can read the same statistics if their backlogs are within this factor


class Effort(NamedTuple):
    """What a bracket at some price is expected to need."""

    refining: float = 0.05  # seconds for richer tables
    sampling: float = 0.02  # seconds for the sample
    backlog: float = 0.0  # the slots that a good policy usually holds; 0 if that is not known
    statistics: tuple[Statistics, ...] = ()  # what the tables read, if they were good enough

    def towards(self, other: "Effort", share: float) -> "Effort":
        """Part of the way to that of a lower price. Each figure is about a power of the price."""
        return Effort(
            self.refining ** (1 - share) * other.refining**share,
            self.sampling ** (1 - share) * other.sampling**share,
            self.backlog ** (1 - share) * other.backlog**share,
            other.statistics if other.backlog < _NEAR * self.backlog else (),
        )


class Solved(NamedTuple):
    """What was found at a price, and the effort that would have been enough for it."""

    solution: Solution
    point: Point
    effort: Effort


class Order(NamedTuple):
    """How to solve at a price. All of it is settled beforehand, so threads change no result."""

    eta: float
    exact_seconds: float  # for a first try at an exact answer; 0 if a smaller problem had none
    effort: Effort
    risk: float  # the chance that any bound of a bracket may fail
    generator: np.random.Generator


class Aim(NamedTuple):
    """How narrow the band must be."""

    tolerance: float = 0.0  # a share of the distortion; 0 asks for all that the budgets allow
    least_scale: float = 0.0  # a lower distortion counts as this
