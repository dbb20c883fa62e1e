"""How far back an agent reads its buffer, which it finds from its own choices."""

from dataclasses import replace

import numpy as np

from agedist_agents.settings import HorizonSettings, fits_memory
from agedist_env import Problem
from agedist_env.problem import resized
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of

_NEAR_END = 0.75  # of the horizon: a packet this old is near its end
_BINDING_SHARE = 1e-3  # of the non-zero actions, which may be near the end before it binds
_BINDING_COUNT = 5  # fewer actions near the end are no evidence
_REMEMBERED_STEPS = 20_000  # few enough to forget what a policy did before it had learned


class Horizon:
    """The number of newest slots that an agent observes.

    It doubles, up to K, when at least 0.1% of the agent's recent non-zero actions pick a packet in
    its oldest quarter. Work and memory so follow the ages that the agent uses, and not K. The
    setting `max_age` fixes it.

    Args:
        learned: The horizon of an earlier run, to go on from.
    """

    def __init__(self, problem: Problem, settings: HorizonSettings, learned: int = 0) -> None:
        self._problem = problem
        self._settings = settings
        # A headerless packet also holds this many entries past the one that was chosen.
        self._packet_tail = variant_of(problem).packet_entries - 1
        self._begin(max(settings.first_size(problem), learned))

    def _begin(self, size: int) -> None:
        self.size = size
        self._steps = 0
        self._next_chance = self._settings.least_stage * self._settings.steps
        # Counts of recent actions, in which older ones fade.
        self._non_zero = 0.0
        self._near_end = 0.0

    @property
    def seen(self) -> Problem:
        """The problem to train on: the user's, with a buffer that ends at the horizon.

        Under the "sent" reward, a packet that is not observed is as good as one that is not there.
        """
        return resized(self._problem, self.size)

    def record(self, entries: Ints) -> None:
        """Note the entries that the agent chose in one step of its environments."""
        reach = entries + self._packet_tail
        fading = np.exp(-len(entries) / _REMEMBERED_STEPS)
        near_end = np.count_nonzero(reach >= int(_NEAR_END * self.size))
        self._near_end = fading * self._near_end + near_end
        self._non_zero = fading * self._non_zero + np.count_nonzero(reach)
        self._steps += len(entries)

    @property
    def _binds(self) -> bool:
        enough = max(_BINDING_COUNT, _BINDING_SHARE * self._non_zero)
        return self.size < self._problem.buffer_size and self._near_end >= enough

    @property
    def _next_size(self) -> int:
        return min(2 * self.size, self._problem.buffer_size)

    def _has_room(self) -> bool:
        return fits_memory(replace(self._settings, max_age=self._next_size), self._problem)

    def should_grow(self) -> bool:
        """Whether to call `grow` now. It is cheap enough to ask at every step."""
        if self._settings.max_age is not None or self._steps < self._next_chance or not self._binds:
            return False
        if self._has_room():
            return True
        self._next_chance = self._steps + _REMEMBERED_STEPS  # reading the free memory is slow
        return False

    def grow(self) -> None:
        self._begin(self._next_size)

    def warn_if_it_binds(self) -> None:
        """At the end of training, say so if the agent would have used a longer horizon."""
        if not self._binds:
            return
        if self._settings.max_age is not None:
            cause = f"max_age={self.size} binds"
            fix = "leave max_age out, or raise it"
        elif self._has_room():
            cause = f"the horizon of {self.size:,} slots was still growing"
            fix = "raise steps"
        else:
            cause = f"memory held the horizon at {self.size:,} slots"
            fix = "lower envs"
        warn(
            f"{cause}: the agent sends packets nearly that old, and ignores the rest of its "
            f"buffer of {self._problem.buffer_size:,}; {fix}"
        )
