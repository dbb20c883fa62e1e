"""What the meter's wrappers share: checking and reading their environments, and their methods."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agedist_baselines.scoring.meter.list_meter import ListMeter
from agedist_baselines.scoring.meter.meter import Meter
from agedist_baselines.scoring.score import Score
from agedist_baselines.solving.solution import Solution
from agedist_env import InputError, Problem
from agedist_env.problem import require_same_problem
from agedist_env.support.arrays import Array
from agedist_env.support.errors import show
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import Dynamics


class LazyInfo(dict[str, Array]):
    """An `info` of arrays, each gathered only when it is asked for."""

    def __init__(self, gather: Callable[[str], Any]) -> None:
        self._gather = gather

    def __missing__(self, key: str) -> Array:
        return np.asarray(self._gather(key))


def not_ours(env: Any) -> InputError:
    """The error for an `env` that is not an agedist environment."""
    return InputError(
        f"env is {show(env)}; give an agedist environment, from gym.make, gym.make_vec, "
        "make_vec_env or AgeDistortionVecEnv"
    )


def meter_for(systems: Sequence[Dynamics], solution: Any, count: int) -> Meter | ListMeter:
    """For `count` environments with these dynamics, which follow one problem or one list."""
    first = systems[0]
    if any(dynamics.is_listed for dynamics in systems):
        if not all(each.is_listed and each.problems == first.problems for each in systems):
            raise InputError("the environments differ in their problems; give all the same list")
        return ListMeter(first.problems, solution, count)
    problem = first.problem
    for dynamics in systems:
        require_same_problem("one of the environments", dynamics.problem, problem)
        if type(dynamics) is not variant_of(problem).dynamics:
            raise InputError(
                "the environment runs on a trace, and regret holds only under the problem's laws; "
                "use replay(policy, problem, trace)"
            )
    return Meter(problem, solution, count)


class MeterWrapper:
    """The public methods of every wrapper that holds a meter."""

    _meter: Meter | ListMeter

    @property
    def solution(self) -> Solution:
        """The optimum that the agent is measured against."""
        return self._meter.solution

    def score(self, problem: Problem | int | None = None) -> Score:
        """Estimate the agent's long-run cost and optimality gap from the steps taken so far.

        Reset steps, the warm-up of each episode and steps that repeat a seed are left out.

        Args:
            problem: If the environment has a list, the problem to score, or its index.

        Returns:
            A sampled `Score`, with a 95% interval.

        Raises:
            InputError: If the episodes are too short or the steps too few for an honest interval.
                The message says which.

        Warns:
            ProblemWarning: If a full buffer is likely in the long run, and the agent has met none.
        """
        return self._meter.score(problem)

    def clear(self) -> None:
        """Forget the steps taken so far. Call it when the policy has changed, as after training."""
        self._meter.clear()
