"""A meter for any agent: a wrapper that finds what each action cost beyond the optimum."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from agedist_baselines.scoring.meter.environments import MeterWrapper, meter_for, not_ours
from agedist_baselines.scoring.meter.list_meter import one_for_each
from agedist_baselines.scoring.meter.specs import SolutionInSpec, solution_from_spec
from agedist_baselines.scoring.meter.vector import VectorMeter
from agedist_baselines.solving.solution import Solution
from agedist_env import AgeDistortionEnv
from agedist_env.environments.interface import STEPPED_KEY, info_row

Solutions = Solution | Sequence[Solution | None] | None


def _is_vec_env(env: Any) -> bool:
    """Whether it is SB3's kind of vector environment, found without loading torch."""
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(env, module.VecEnv)


def _wrappers(env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


class RecordRegret(MeterWrapper, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The meter: a wrapper that scores whatever agent acts in `env`, in the agent's own loop.

    `score()` estimates the agent's long-run cost and optimality gap.

    Put it under your own wrappers. Given a vector environment, Gymnasium's or SB3's, it returns a
    wrapper of that kind with the same methods, which pools all the environments.

    It also adds `info["regret"]`, whose long-run mean is the policy's cost less J*. With an exact
    solution it is the action's optimal advantage: at least 0, and 0 for an optimal action. With a
    bracket, `info["regret_exact"]` is False and single steps are noisy, but the means of
    `info["regret_lower"]` and `info["regret_upper"]` enclose the true mean. An erased slot has no
    regret, and a delivery counts μ times. A step that only resets has none either. A vector
    environment then has `info["_regret"]` False. The meter's memory does not grow with the run.

    Args:
        env: An agedist environment of any variant, single or vector.
        solution: The reference; by default as in `evaluate`. For an environment over a list, one
            or None for each problem. Each is found when its problem first runs, and `score(index)`
            scores that problem apart. A meter that is rebuilt from a spec solves anew, and warns if
            it gets other bounds.

    Raises:
        InputError: If `env` is not an agedist environment, plays a recording, or is for another
            problem than `solution`.

    Example:
        >>> meter = RecordRegret(gym.make_vec("agedist_env:AgeDistortion-v0", 64, eta=1))
        >>> observations, _ = meter.reset(seed=0)
        >>> for _ in range(500):
        ...     observations, *_ = meter.step(np.zeros(64, int))  # always the freshest packet
        >>> score = meter.score()
        >>> print(f"{score.gap_lower:.0%} to {score.gap_upper:.0%}")
        14% to 15%
    """

    def __new__(cls, env: Any = None, solution: Solutions = None) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorMeter(env, solution)
        if _is_vec_env(env):
            from agedist_baselines.scoring.meter.sb3 import VecEnvMeter  # loads torch

            return VecEnvMeter(env, solution)
        return super().__new__(cls)

    def __init__(self, env: Any, solution: Solutions = None) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, AgeDistortionEnv):
            raise not_ours(env)
        super().__init__(env)
        dynamics = core.interface.dynamics
        listed = dynamics.is_listed
        each = one_for_each(solution, core.problems) if listed else [solution]
        given = list(map(solution_from_spec, each, core.problems))
        self._meter = meter_for([dynamics], given if listed else given[0], 1)
        in_spec = [None if one is None else SolutionInSpec(one) for one in given]
        recorded = in_spec if listed else in_spec[0]
        gym.utils.RecordConstructorArgs.__init__(self, solution=recorded)
        self._core = core
        self._autoresets = [w for w in _wrappers(env) if isinstance(w, gym.wrappers.Autoreset)]

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """A stored spec names the meter by its public name, which no release changes."""
        spec = super().spec
        if spec is not None and type(self) is RecordRegret:
            spec.additional_wrappers[-1].entry_point = "agedist_baselines:RecordRegret"
        return spec

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._meter.restart(np.ones(1, bool), [seed])
        if STEPPED_KEY in info:
            info = info | info_row(self._meter.entries_at_reset(), 0)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        before = self._core.levels()[None]
        resets = any(wrapper.autoreset for wrapper in self._autoresets)
        observation, reward, terminated, truncated, info = self.env.step(action)
        moved = not resets and info.get(STEPPED_KEY, "s" in info)
        info = info | info_row(self._meter.record(before, info, np.array([moved])), 0)
        return observation, reward, terminated, truncated, info
