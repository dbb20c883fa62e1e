"""The meter on a Stable-Baselines3 `VecEnv`. Only a caller who holds one causes this import."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agedist_baselines.scoring.meter.environments import LazyInfo, MeterWrapper, meter_for, not_ours
from agedist_env.support.arrays import Array, Ints
from agedist_env.variants.dynamics import Dynamics


class VecEnvMeter(MeterWrapper, VecEnvWrapper):
    """What `RecordRegret` gives for `make_vec_env`'s environments or an `AgeDistortionVecEnv`."""

    def __init__(self, venv: VecEnv, solution: Any = None) -> None:
        native = getattr(venv.unwrapped, "interface", None)
        self._batch: Dynamics | None = native and native.dynamics
        if not (self._batch or venv.has_attr("levels")):
            raise not_ours(venv)
        systems = (
            [self._batch] if self._batch else [each.dynamics for each in venv.get_attr("interface")]
        )
        self._meter = meter_for(systems, solution, venv.num_envs)
        self._next_seeds: Sequence[int | None] = ()
        super().__init__(venv)

    def _levels(self) -> Ints:
        return self._batch.observe() if self._batch else np.array(self.venv.env_method("levels"))

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._next_seeds = list(self.venv.seed(seed))
        return self._next_seeds

    def reset(self) -> VecEnvObs:
        observations = self.venv.reset()
        self._meter.restart(np.ones(self.num_envs, bool), self._next_seeds)
        self._next_seeds = ()
        return observations

    def step_async(self, actions: Array) -> None:
        self._before = self._levels()
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        columns = LazyInfo(lambda key: [info[key] for info in infos])
        entries: dict[str, Any] = self._meter.record(
            self._before, columns, np.ones(self.num_envs, bool)
        )
        self._meter.restart(ended)
        for name, column in entries.items():
            for info, entry in zip(infos, column.tolist(), strict=True):
                info[name] = entry
        return observations, rewards, ended, infos
