"""The meter on a Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from agedist_baselines.scoring.meter.environments import LazyInfo, MeterWrapper, meter_for, not_ours
from agedist_env import AgeDistortionVectorEnv
from agedist_env.environments.interface import STEPPED_KEY
from agedist_env.support.arrays import Array, Bools, Ints
from agedist_env.variants.dynamics import Dynamics


def _masked(entries: dict[str, Array], mask: Bools) -> dict[str, Array]:
    """`entries` with the masks that say which environments have them."""
    return entries | {f"_{name}": mask.copy() for name in entries}


# `VectorWrapper` takes no type arguments before Gymnasium 1.4.
class VectorMeter(MeterWrapper, VectorWrapper):
    """What `RecordRegret` gives for the native, a sync or an async vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], solution: Any = None) -> None:
        super().__init__(env)
        self._core: Any = env.unwrapped
        self._batch: Dynamics | None = None  # of the native environment
        if isinstance(self._core, AgeDistortionVectorEnv):
            self._batch = self._core.interface.dynamics
        elif not hasattr(self._core, "call") or not all(
            self._core.call("has_wrapper_attr", "levels")
        ):
            raise not_ours(env)
        systems = (
            [self._batch]
            if self._batch
            else [each.dynamics for each in self._core.get_attr("interface")]
        )
        self._meter = meter_for(systems, solution, env.num_envs)
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._due_for_reset = np.zeros(env.num_envs, bool)

    def _levels(self) -> Ints:
        return self._batch.observe() if self._batch else np.array(self._core.call("levels"))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        # Read first, since Gymnasium takes the mask out of the options.
        which = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        observations, info = self.env.reset(seed=seed, options=options)
        if isinstance(seed, int | np.integer):
            seed = range(seed, seed + self.num_envs)
        self._meter.restart(which, () if seed is None else seed)
        self._due_for_reset &= ~which
        if STEPPED_KEY in info:
            info = info | _masked(self._meter.entries_at_reset(), which)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        before = self._levels()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        ended = terminated | truncated
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            info = self._record_with_final_steps(before, info, ended)
        else:
            moved = ~self._due_for_reset & info.get(STEPPED_KEY, info.get("_s", False))
            entries = self._meter.record(before, info, moved)
            info = info | _masked(entries, info.get(f"_{STEPPED_KEY}", moved))
        if self._mode is AutoresetMode.NEXT_STEP:
            self._due_for_reset = ended
        return observations, rewards, terminated, truncated, info

    def _record_with_final_steps(
        self, before: Ints, info: dict[str, Any], ended: Bools
    ) -> dict[str, Any]:
        """An episode that was reset in its last step has that step's entries in "final_info"."""
        final = info["final_info"]
        joined = LazyInfo(lambda key: np.where(ended, final[key], info.get(key, final[key])))
        entries = self._meter.record(before, joined, np.ones(self.num_envs, bool))
        self._meter.restart(ended)

        def of(rows: Bools) -> dict[str, Array]:
            return _masked({name: entry * rows for name, entry in entries.items()}, rows)

        going_on = of(~ended)
        if STEPPED_KEY in info:
            at_reset = self._meter.entries_at_reset()
            both = {name: np.where(ended, at_reset[name], entries[name]) for name in entries}
            going_on = _masked(both, np.ones_like(ended))
        return info | going_on | {"final_info": final | of(ended)}
