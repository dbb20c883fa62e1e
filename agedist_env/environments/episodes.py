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
_NO_LIMIT = 2**62
UNKNOWN_SEED = -1  # Gymnasium's mark for a generator that was handed in


def require_generator(given: Any) -> np.random.Generator:
    """What was set as `np_random`, if it is a generator."""
    if not isinstance(given, np.random.Generator):
        raise InputError(f"np_random is {show(given)}; give a numpy.random.Generator")
    return given


class Episodes(Interface):
    """Environment i, seeded with s, runs exactly as a single environment seeded with s."""

    own_options: tuple[str, ...] = ("num_envs", "max_episode_steps")

    def __init__(
        self, count: int, problem: Problem | str | None, limit: int | None, /, **options: Any
    ) -> None:
        super().__init__(whole_number("num_envs", count, 1), problem, **options)
        unlimited = limit in (None, -1)
        self._limit = _NO_LIMIT if unlimited else whole_number("max_episode_steps", limit, 1)
        count = self.dynamics.count
        self._elapsed = np.zeros(count, np.int64)
        self.generators: list[np.random.Generator | None] = [None] * count
        self.seeds: list[int | None] = [None] * count
        self.started = False
        self._to_reseed: Bools | None = None  # the rows whose generator was set in mid-episode

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Reseed the environments whose seed is not None."""
        if len(seeds) != len(self.generators):
            raise InputError(f"got {len(seeds)} seeds; give {len(self.generators)}, or one int")
        for row, seed in enumerate(seeds):
            if seed is not None:
                self.seeds[row] = whole_number("seed", seed, 0, _LARGEST_SEED)
                self.generators[row] = np.random.default_rng(self.seeds[row])

    def draw_from(self, generators: Sequence[Any]) -> None:
        """Run each environment from its generator, from the next step on. They may share one."""
        for generator in generators:
            require_generator(generator)
        if len(generators) != len(self.generators):
            raise InputError(
                f"got {len(generators)} generators; give {len(self.generators)}, or one"
            )
        self.generators = list(generators)
        self.seeds = [UNKNOWN_SEED] * len(generators)
        # Nothing is drawn yet, so that a reset that follows gets each generator's first draw.
        self._to_reseed = np.ones(len(generators), bool)

    def _new_streams(self, rows: Ints) -> list[int]:
        """Draw the start of a random stream for each of `rows`, from its generator."""
        counters = []
        for row in rows.tolist():
            generator = self.generators[row] or np.random.default_rng()
            self.generators[row] = generator
            counters.append(draw_counter(generator))
        if self._to_reseed is not None:
            self._to_reseed[rows] = False
            if not self._to_reseed.any():
                self._to_reseed = None
        return counters

    def restart(self, which: Bools, chosen: Ints | None = None) -> None:
        """Begin a new episode in the environments that `which` marks, on the `chosen` problems."""
        rows = np.flatnonzero(which)
        self.begin(rows, self._new_streams(rows), chosen)
        self._elapsed[rows] = 0
        self.started = True

    def checked(self, actions: Any) -> Ints:
        """The actions as an array for `step`, or an `InputError`."""
        return checked_actions(actions, self.dynamics.count, self.problem.buffer_size)

    def step(self, actions: Ints) -> tuple[Floats, Bools]:
        """The outcome of checked actions, and which episodes have reached their limit."""
        if self._to_reseed is not None:
            rows = np.flatnonzero(self._to_reseed & (actions >= 0))
            self.dynamics.reseed(rows, self._new_streams(rows))
        self._elapsed += 1
        return self.advance(actions), self._elapsed >= self._limit
