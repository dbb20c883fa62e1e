"""Seeds and time limits for a batch of environments, shared by both vector interfaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agedist_env.environments.interface import Interface
from agedist_env.observations import checked_actions
from agedist_env.problem import Problem
from agedist_env.support.arrays import Bools, Floats, Ints
from agedist_env.support.errors import InputError, show, whole_number
from agedist_env.variants.dynamics import draw_counter

_LARGEST_SEED = 2**128  # NumPy draws seeds of this many bits
_UNKNOWN_SEED = -1  # Gymnasium's mark for a generator that was handed in


class Episodes(Interface):
    """Environment i, seeded with s, runs exactly as a single environment seeded with s."""

    own_options: tuple[str, ...] = ("num_envs", "max_episode_steps")

    def __init__(
        self, count: int, problem: Problem | None, limit: int | None, /, **options: Any
    ) -> None:
        super().__init__(whole_number("num_envs", count, 1), problem, **options)
        unlimited = limit in (None, -1)
        self._limit = 2**62 if unlimited else whole_number("max_episode_steps", limit, 1)
        count = self.dynamics.count
        self._elapsed = np.zeros(count, np.int64)
        self.generators: list[np.random.Generator | None] = [None] * count
        self.seeds: list[int | None] = [None] * count
        self.started = False

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Reseed the environments whose seed is not None."""
        if len(seeds) != len(self.generators):
            raise InputError(f"got {len(seeds)} seeds; give {len(self.generators)}, or one int")
        for row, seed in enumerate(seeds):
            if seed is not None:
                self.seeds[row] = whole_number("seed", seed, 0, _LARGEST_SEED)
                self.generators[row] = np.random.default_rng(self.seeds[row])

    def draw_from(self, generators: Sequence[Any]) -> None:
        """Start each environment's later episodes from its generator. They may share one."""
        for generator in generators:
            if not isinstance(generator, np.random.Generator):
                raise InputError(f"np_random is {show(generator)}; give a numpy.random.Generator")
        if len(generators) != len(self.generators):
            raise InputError(
                f"got {len(generators)} generators; give {len(self.generators)}, or one"
            )
        self.generators = list(generators)
        self.seeds = [_UNKNOWN_SEED] * len(generators)

    def restart(self, which: Bools) -> None:
        rows = np.flatnonzero(which)
        counters = []
        for row in rows.tolist():
            generator = self.generators[row] = self.generators[row] or np.random.default_rng()
            counters.append(draw_counter(generator))
        self.dynamics.restart(rows, counters)
        self._elapsed[rows] = 0
        self.started = True

    def checked(self, actions: Any) -> Ints:
        return checked_actions(actions, self.dynamics.count, self.problem.buffer_size)

    def step(self, actions: Ints) -> tuple[Floats, Bools]:
        """The outcome of checked actions, and which episodes have reached their limit."""
        self._elapsed += 1
        return self.dynamics.step(actions), self._elapsed >= self._limit
