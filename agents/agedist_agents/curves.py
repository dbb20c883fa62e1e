"""Learning curves: a quick estimate of the optimality gap, when to take it, and logging it."""

import bisect
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from stable_baselines3.common.logger import Logger

from agedist_baselines import Score, Solution
from agedist_baselines.sampling.chains import AnyPolicy
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.solving.variants import baselines_of
from agedist_env import Problem

CURVE_POINTS = 13  # on a run of a few million steps, each is then at about twice the last
CURVE_START = 1000
_CURVE_STEPS = 12_800
_CURVE_SEED = 2**31  # far from any seed that a final score is likely to use


def quick_score(policy: AnyPolicy, problem: Problem, solution: Solution | None) -> Score:
    """A short evaluation for learning curves, always on the same arrivals."""
    return measure(
        policy,
        problem,
        solution=solution,
        method="auto" if baselines_of(problem).few_buffers else "sampled",
        steps=_CURVE_STEPS,
        warmup=100 + min(problem.buffer_size, 200),
        seed=_CURVE_SEED,
        warn_of_start=False,  # a half-trained policy is often slow to settle
    )


def log_score(logger: Logger, steps: int, score: Score) -> None:
    """Write a score to an SB3 logger, and so to TensorBoard."""
    for name in ("gap", "gap_lower", "gap_upper", "cost", "distortion", "excess_age"):
        logger.record(f"agedist/{name}", getattr(score, name))
    logger.dump(steps)


def curve_times(steps: int, points: int, start: int | None) -> list[float]:
    """The steps at which a curve's points are due, but for the last, which is at the run's end.

    They are evenly spaced on a log scale. The first is at `start`, or at 1% of the run if that is
    sooner or `start` is None.
    """
    first = steps / 100 if start is None else min(start, steps / 100)
    return list(np.geomspace(first, steps, points)[:-1].tolist())


@dataclass
class Observer:
    """Follows a run from outside: moves the progress bar, and scores the policy when that is due.

    Attributes:
        curve_due: The steps at which the curve's remaining points are due, in rising order.
        log_due: The same for the logger.
        advance: Moves the progress bar by a number of steps.
        steps: The steps that the run has reported.
        seconds: The time spent on scoring, which does not count as training.
    """

    problem: Problem
    solution: Solution | None
    curve_due: list[float]
    log_due: list[float] = field(default_factory=list)
    advance: Callable[[float], None] = lambda steps: None
    logger: Logger = field(default_factory=lambda: Logger(None, []))
    steps: int = 0
    seconds: float = 0.0
    _scores: dict[int, Score] = field(default_factory=dict)

    def __call__(self, steps: int, policy: Callable[[], AnyPolicy]) -> None:
        """Note the steps so far. `policy` is called only if a score is due."""
        self.advance(steps - self.steps)
        self.steps = steps
        for_curve = self._take_due(self.curve_due)
        for_log = self._take_due(self.log_due)
        self.measure(policy, for_curve=for_curve, for_log=for_log)

    def _take_due(self, times: list[float]) -> bool:
        """Remove the times that have passed, and say whether there were any."""
        passed = bisect.bisect_right(times, self.steps)
        del times[:passed]
        return passed > 0

    def measure(self, policy: Callable[[], AnyPolicy], *, for_curve: bool, for_log: bool) -> None:
        if not (for_curve or for_log):
            return
        start = time.perf_counter()
        score = quick_score(policy(), self.problem, self.solution)
        if for_curve:
            self._scores[self.steps] = score
        if for_log:
            log_score(self.logger, self.steps, score)
        self.seconds += time.perf_counter() - start

    @property
    def curve(self) -> list[dict[str, float]]:
        """The points so far, as `Run.curve` holds them."""
        return [
            {
                "steps": steps,
                "gap": score.gap,
                "gap_lower": score.gap_lower,
                "gap_upper": score.gap_upper,
            }
            for steps, score in self._scores.items()
        ]
