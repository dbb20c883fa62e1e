"""Which steps are new. A seed that is used again shows the same arrivals, and adds no evidence."""

from collections.abc import Mapping

import numpy as np

from agedist_env.support.arrays import Bools

_REMEMBERED_SEEDS = 2**16  # some megabytes; a run that has used so many has no habit of repeating
_NEVER = np.iinfo(np.int64).max


class Seeds:
    """The seeds of `count` environments. Times are counts of steps that all of them took."""

    def __init__(self, count: int) -> None:
        self._running: dict[int, tuple[int, int]] = {}  # by row: its seed, and since when
        self._steps_seen: dict[int, int] = {}  # by seed
        self._new_from = np.zeros(count, np.int64)

    def assign(self, seeds: Mapping[int, int], now: int) -> None:
        """These rows start again from these seeds."""
        for row in seeds.keys() & self._running.keys():
            self._retire(*self._running.pop(row), now)
        in_use = {seed for seed, _ in self._running.values()}
        for row, seed in seeds.items():
            self._running[row] = seed, now
            self._new_from[row] = _NEVER if seed in in_use else now + self._steps_seen.get(seed, 0)
            in_use.add(seed)

    def _retire(self, seed: int, since: int, now: int) -> None:
        if seed in self._steps_seen or len(self._steps_seen) < _REMEMBERED_SEEDS:
            self._steps_seen[seed] = max(self._steps_seen.get(seed, 0), now - since)

    def new(self, now: int) -> Bools:
        """Which environments are at a step that none has taken before."""
        return self._new_from <= now

    def clear(self) -> None:
        """Forget all steps, and call the present time 0."""
        self._running = {row: (seed, 0) for row, (seed, _) in self._running.items()}
        self._steps_seen.clear()
        self._new_from[self._new_from < _NEVER] = 0
