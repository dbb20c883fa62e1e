"""Learning curves: a quick estimate of the gap, and logging it."""

from stable_baselines3.common.logger import Logger

from agedist_baselines import Score, Solution
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.variants import baselines_of
from agedist_env import Problem
from agedist_env.observations import Policy

_CURVE_STEPS = 12_800
_CURVE_SEED = 2**31  # far from any seed that a final score is likely to use


def quick_score(policy: Policy, problem: Problem, solution: Solution | None) -> Score:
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
