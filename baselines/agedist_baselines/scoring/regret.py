"""A wrapper that reports what each action cost beyond the optimum."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from agedist_baselines.methods.solution import Solution, value_function
from agedist_baselines.solving.reference import solution_for
from agedist_env import AgeDistortionEnv, InputError
from agedist_env.observations import sent_entries
from agedist_env.support.errors import show
from agedist_env.variants import variant_of


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Add `info["regret"]`, whose long-run mean is the policy's cost less J*.

    With an exact solution it is the action's optimal advantage: at least 0, and 0 for an optimal
    action. With a bracket, `info["regret_exact"]` is False and single steps are noisy, but the
    means of `info["regret_lower"]` and `info["regret_upper"]` enclose the true mean. An erased
    slot has no regret, and a delivery counts μ times.

    Put this wrapper inside any that changes actions.
    """

    def __init__(self, env: gym.Env[Any, Any], solution: Solution | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, solution=solution, _disable_deepcopy=True)
        super().__init__(env)
        if not isinstance(env.unwrapped, AgeDistortionEnv):
            raise InputError(f"env is {show(env)}; give one agedist environment, from gym.make")
        self._core = env.unwrapped
        self.solution = solution_for(self._core.problem, solution)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        solution, before = self.solution, self._core.levels()[None]
        observation, reward, terminated, truncated, info = self.env.step(action)
        entry = sent_entries(before, np.array([action]), solution.problem)[0]
        regret = float(solution.advantages(before)[0, entry])
        variant = variant_of(solution.problem)
        regret *= variant.steps_per_speaking_time * bool(variant.spoke(info))
        estimate = lower = upper = regret
        if not solution.exact:
            cost = value_function(solution).base_cost + regret
            estimate, lower, upper = (
                cost - solution.cost,
                cost - solution.upper,
                cost - solution.lower,
            )
        info = info | {
            "regret": estimate,
            "regret_lower": lower,
            "regret_upper": upper,
            "regret_exact": solution.exact,
        }
        return observation, reward, terminated, truncated, info
