"""A method's learning curves over its seeds, and the steps that it took to reach a given level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agedist_agents.experiments.records import CurvePoint, ScoreResult
from agedist_env.support.arrays import Floats, Ints


def points_of(result: ScoreResult) -> Sequence[CurvePoint]:
    return result.training.curve if result.training else ()


def on_main_schedule(results: Sequence[ScoreResult]) -> list[ScoreResult]:
    """The results whose curves follow the schedule that has the most measurements in all.

    Merged experiments may have measured their curves at different steps. A coarse curve says
    nothing of what happened between its points, so it is left out and never interpolated.
    """
    by_schedule = defaultdict(list)
    for result in filter(points_of, results):
        options = result.job.options
        by_schedule[options.curve_points, options.curve_start].append(result)

    def merit(schedule: tuple[int, int | None]) -> tuple[int, int, float]:
        points, start = schedule
        measurements = {r.job.seed: len(points_of(r)) for r in by_schedule[schedule]}
        return sum(measurements.values()), points, -(start or np.inf)

    return by_schedule[max(by_schedule, key=merit)] if by_schedule else []


def shifted_gaps(result: ScoreResult, optimum: float) -> Floats:
    """The optimality gaps along one seed's curve, measured against `optimum`.

    Each point is a short evaluation on one fixed seed, so the points share most of their sampling
    error. The curve is shifted until its last point equals the final policy's full score.
    """
    gaps = np.array([point.gap for point in points_of(result)], float)
    if optimum:
        costs = (1 + gaps) * result.score.optimal_cost
        gaps = (costs - costs[-1] + result.score.cost) / optimum - 1
    return np.where(np.isfinite(gaps), gaps, np.nan)


@dataclass(frozen=True)
class Curves:
    """Learning curves on one schedule. Both arrays are indexed [seed, point].

    The seeds' steps at one point may differ a little, since an agent is measured when it next
    reports, and not exactly when a point is due.
    """

    steps: Ints
    gaps: Floats

    @classmethod
    def of(cls, results: Sequence[ScoreResult], optimum: float) -> "Curves | None":
        """Those of one method on one problem, or None if it has none."""
        results = sorted(on_main_schedule(results), key=lambda result: result.job.seed or 0)
        if not results:
            return None
        measured_at = [np.array([point.steps for point in points_of(r)]) for r in results]
        # A seed has fewer points if it once reported so late that two were due.
        grid = np.log1p(max(measured_at, key=len))
        steps = []
        gaps = []
        for result, own_steps in zip(results, measured_at, strict=True):
            nearest = np.abs(np.log1p(own_steps) - grid[:, None]).argmin(axis=1)
            nearest[-1] = len(own_steps) - 1  # the last point is always the final policy
            steps.append(own_steps[nearest])
            gaps.append(shifted_gaps(result, optimum)[nearest].clip(0))
        return cls(np.array(steps), np.array(gaps))

    def steps_to(self, level: float) -> tuple[int, int | None]:
        """The range of steps in which the mean optimality gap fell to `level` for good.

        It runs from the last point that was above the level, or 0 if none was, to the next point.
        Its end is None if the final policy is above the level.
        """
        above = np.flatnonzero(~(self.gaps.mean(axis=0) <= level))  # NaN counts as above
        first_within = above[-1] + 1 if len(above) else 0
        after = int(self.steps[:, first_within - 1].min()) if first_within else 0
        if first_within == self.steps.shape[1]:
            return after, None
        return after, int(self.steps[:, first_within].max())
