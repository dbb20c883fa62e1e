"""Every buffer of a small problem, numbered, with the one-slot transition between them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from agedist_baselines.support.budget import BudgetError
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

_MAX_SLOTS = 50_000  # of one interspeaking time, that are summed before giving up
_BATCH_ENTRIES = 2**18  # in one batch of observations
_COUNTED_BITS = 62  # counts of buffers stop at 2^62
_CHECK_EVERY = 8  # slots between tests for convergence, each of which costs as much as a slot
_NEGLIGIBLE_CHANGE = 1e-15  # as a share of the largest entry


class FiniteModel(ABC):
    """A problem as a Markov chain on numbered states.

    States 0 to `count` − 1 are the buffers that a speaking time can find. Any further states are
    empty buffers, which occur only between speaking times.

    Attributes:
        count: The number of buffers.
        size: K.
        levels: The number of importance levels.
        powers: `levels`^n for n from 0 to K. A buffer is held as a number in base `levels`.
        slot: The sparse transition matrix [state, state one slot later].
        start: The law of the state from which an episode begins.
        anchors: For each buffer, a one-packet buffer with the same future arrivals.
        forgets: Whether K slots of an independent source erase all trace of the state.
    """

    slot: Any
    start: Floats
    anchors: Ints | int = 0
    forgets: ClassVar[bool]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = self.count_buffers(problem)
        self.size = problem.buffer_size
        self.levels = len(problem.values)
        self.powers = self.levels ** np.arange(self.size + 1)
        longest = min(problem.gap_law.longest, _MAX_SLOTS)
        self._pmf = problem.gap_law.pmf(longest)
        self._at_least = problem.gap_law.at_least(longest + 1)

    @staticmethod
    @abstractmethod
    def count_buffers(problem: Problem) -> int:
        """The number of buffers, or 2^62 if there are more."""

    @abstractmethod
    def entry(self, states: Ints | slice, ages: Any) -> Ints:
        """The observation entries of `states` at `ages`."""

    @abstractmethod
    def after(self, ages: Any) -> Ints:
        """The state that each buffer is left in by sending its packet of this age."""

    @abstractmethod
    def kept_states(self, observations: Ints) -> Ints:
        """[observation, n]: the state that holds only its n newest entries, for n from 0 to K."""

    def observations(self, states: Ints) -> Ints:
        """The default observation of each state."""
        return self.entry(states[:, None], np.arange(self.size))

    def batches(self) -> Iterator[Ints]:
        """All the observations, a few at a time."""
        step = max(1, _BATCH_ENTRIES // self.size)
        for first in range(0, self.count, step):
            yield self.observations(np.arange(first, min(first + step, self.count)))

    def sent_value(self, ages: Any) -> Floats:
        """v/μ of each buffer's packet of this age."""
        entries = self.entry(slice(None), ages)
        return variant_of(self.problem).entry_values[entries] / self.problem.mean_gap

    def _set_slot(self, successors: Ints, probs: Floats) -> None:
        """Set `slot` from the next state and its probability, by [state, level that arrives]."""
        states = len(successors)
        row_starts = np.arange(0, successors.size + 1, self.levels, dtype=np.int32)
        columns = successors.ravel().astype(np.int32)
        self.slot = sparse.csr_matrix((probs.ravel(), columns, row_starts), shape=(states, states))

    def over_gap(self, operand: Any, forward: bool = False) -> Any:
        """Carry `operand` across one interspeaking time: Σ_z P(Z = z)·slot^z·operand.

        Values go backward, to their expectation before it. With `forward`, a law goes to the law
        after it. The sum closes early once further slots cannot move it beyond rounding.
        """
        matrix = self.slot.T if forward else self.slot
        gaps = self.problem.gap_law
        scale = abs(operand).max()
        total = 0 * operand
        for gap in range(1, len(self._pmf)):
            previous = operand
            operand = matrix @ operand
            if self._pmf[gap]:
                total += self._pmf[gap] * operand
            if gap >= self.size and (gap - self.size) % _CHECK_EVERY == 0:
                change = abs(operand - previous).max()
                if change * min(gaps.excess(gap), 1.0) <= _NEGLIGIBLE_CHANGE * scale:
                    return total + self._at_least[gap + 1] * operand
        if gaps.longest > _MAX_SLOTS:
            raise BudgetError(f"the source has not mixed after {_MAX_SLOTS:,} slots of one gap")
        return total


class PacketModel(FiniteModel):
    """The packet problem: buffers from the shortest up, then an empty one for each last level."""

    forgets = True

    @staticmethod
    def count_buffers(problem: Problem) -> int:
        levels = len(problem.values)
        if levels == 1:
            return problem.buffer_size
        size = min(problem.buffer_size, _COUNTED_BITS)
        return int(min((levels ** (size + 1) - levels) // (levels - 1), 2**_COUNTED_BITS))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._first_of_length = np.cumsum(self.powers) - self.powers - 1
        self._length = np.repeat(np.arange(1, self.size + 1, dtype=np.int32), self.powers[1:])
        # Each buffer's levels as one number, whose lowest digit is the freshest packet.
        self._digits = np.arange(self.count) - self._first_of_length[self._length]

        # The state after a packet of level 0 arrives. Higher levels give the states after that one.
        levels = np.arange(self.levels)
        shifted_digits = self._digits % self.powers[-2] * self.levels  # a full buffer loses one
        next_length = np.minimum(self._length + 1, self.size)
        from_buffers = self._first_of_length[next_length] + shifted_digits
        after_level_0 = np.append(from_buffers, np.zeros_like(levels))

        last_level = np.append(self._digits % self.levels, levels)
        self._set_slot(after_level_0[:, None] + levels, problem.level_transition[last_level])
        self.start = np.append(np.zeros(self.count), problem.level_probs)
        if problem.transition:
            self.anchors = last_level[: self.count]

    def entry(self, states: Ints | slice, ages: Any) -> Ints:
        level = self._digits[states] // self.powers[ages] % self.levels
        entries: Ints = (level + 1) * (ages < self._length[states])
        return entries

    def after(self, ages: Any) -> Ints:
        kept = self._first_of_length[ages] + self._digits % self.powers[ages]
        emptied = self.count + self._digits % self.levels
        return np.where(ages > 0, kept, emptied)

    def kept_states(self, observations: Ints) -> Ints:
        lengths = np.cumsum(observations > 0, axis=1)
        digits = np.cumsum(np.maximum(observations - 1, 0) * self.powers[:-1], axis=1)
        emptied = self.count + observations[:, :1] - 1
        return np.hstack([emptied, self._first_of_length[lengths] + digits])


class SporadicModel(FiniteModel):
    """A sporadic source, whose level 0 is an empty slot.

    State 0 holds no packet. Each other is a window of K slots that ends at the newest real packet,
    with the *silence* since: the number of empty slots, counted up to K − 1.
    """

    forgets = False

    @staticmethod
    def count_buffers(problem: Problem) -> int:
        levels = len(problem.values)
        size = min(problem.buffer_size, _COUNTED_BITS)
        return int(min((levels - 1) * levels ** (size - 1) * size + 1, 2**_COUNTED_BITS))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        window, silence = np.divmod(np.arange(self.count - 1), self.size)
        older, newest = np.divmod(window, self.levels - 1)
        self._digits = np.append(0, older * self.levels + newest + 1)  # newest is lowest
        self._silence = np.append(0, silence)

        # A real packet pushes the window back by the silence, and by its own slot.
        shifted = self._digits % self.powers[self.size - 1 - self._silence]
        shifted *= self.powers[self._silence + 1]
        successors = self.index(shifted[:, None] + np.arange(self.levels), 0)
        # An empty slot only makes the silence longer.
        successors[:, 0] = self.index(self._digits, self._silence + 1)
        self._set_slot(successors, np.tile(problem.level_probs, (self.count, 1)))
        self.start = (np.arange(self.count) == 0).astype(float)

    def index(self, digits: Ints, silence: Any) -> Ints:
        """The state of each window, written in base `levels`, after this silence."""
        window = digits - digits // self.levels - 1  # skips the numbers that end in an empty slot
        return np.where(digits > 0, 1 + window * self.size + np.minimum(silence, self.size - 1), 0)

    def entry(self, states: Ints | slice, ages: Any) -> Ints:
        entries: Ints = self._digits[states] // self.powers[ages] % self.levels
        return entries

    def after(self, ages: Any) -> Ints:
        return self.index(self._digits % self.powers[ages], self._silence)

    def kept_states(self, observations: Ints) -> Ints:
        digits = np.cumsum(observations[:, : self.size] * self.powers[:-1], axis=1)
        return self.index(np.pad(digits, ((0, 0), (1, 0))), observations[:, -1:])

    def observations(self, states: Ints) -> Ints:
        return np.column_stack([super().observations(states), self._silence[states]])
