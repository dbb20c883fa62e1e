"""Checking and reading the environments that a meter is given."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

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


def measured_problem(systems: Sequence[Dynamics]) -> Problem:
    """The one problem whose laws the dynamics of all these environments follow."""
    problem = systems[0].problem
    for dynamics in systems:
        if dynamics.is_listed:
            raise InputError("the meter takes an environment of one problem")
        require_same_problem("one of the environments", dynamics.problem, problem)
        if type(dynamics) is not variant_of(problem).dynamics:
            raise InputError(
                "the environment runs on a trace, and regret holds only under the problem's laws; "
                "use replay(policy, problem, trace)"
            )
    return problem
