"""Learning curves: a quick estimate of the gap, when to take it, and logging it."""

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
    )


def log_score(logger: Logger, steps: int, score: Score) -> None:
    for name in ("gap", "gap_lower", "gap_upper", "cost", "distortion", "excess_age"):
        logger.record(f"agedist/{name}", getattr(score, name))
    logger.dump(steps)


def curve_times(steps: int, points: int) -> list[float]:
    """When a curve is measured, besides at the end."""
    return list(np.geomspace(steps / 100, steps, points)[:-1].tolist())


@dataclass
class Observer:
    """Follows a run from outside: moves the progress bar and scores the policy when due."""

    problem: Problem
    solution: Solution | None
    curve_due: list[float]
    log_due: list[float]
    advance: Callable[[float], None]
    logger: Logger = field(default_factory=lambda: Logger(None, []))
    steps: int = 0
    seconds: float = 0.0
    scores: list[tuple[int, Score]] = field(default_factory=list)

    def __call__(self, steps: int, policy: Callable[[], AnyPolicy]) -> None:
        self.advance(steps - self.steps)
        self.steps = steps
        self.measure(policy, self._is_due(self.curve_due), self._is_due(self.log_due))

    def _is_due(self, times: list[float]) -> bool:
        passed = bisect.bisect_right(times, self.steps)
        del times[:passed]
        return passed > 0

    def measure(self, policy: Callable[[], AnyPolicy], for_curve: bool, for_log: bool) -> None:
        if not (for_curve or for_log):
            return
        start = time.perf_counter()
        score = quick_score(policy(), self.problem, self.solution)
        if for_curve:
            self.scores.append((self.steps, score))
        if for_log:
            log_score(self.logger, self.steps, score)
        self.seconds += time.perf_counter() - start

    @property
    def curve(self) -> list[dict[str, float]]:
        return [
            {"steps": done, "gap": s.gap, "gap_lower": s.gap_lower, "gap_upper": s.gap_upper}
            for done, s in dict(self.scores).items()
        ]
