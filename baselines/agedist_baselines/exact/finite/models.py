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

_MAX_SLOTS = 50_000
_BATCH_ENTRIES = 2**18
_COUNTED_BITS = 62
_CHECK_EVERY = 8  # slots; checking costs as much as a product
_ROUNDING = 1e-15


class FiniteModel(ABC):
    """States 0 to `count` − 1 are the buffers at speaking times. Any others are empty buffers."""

    slot: Any  # sparse [state, state one slot later]
    start: Floats  # the law of the state that an episode's first gap follows
    anchors: Ints | int = 0  # for each buffer, a one-packet buffer with the same future arrivals
    forgets: ClassVar[bool]  # whether K slots of an independent source erase the state

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, self.count_buffers(problem)
        self.size, self.levels = problem.buffer_size, len(problem.values)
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

    def observations(self, states: Ints) -> Ints:
        return self.entry(states[:, None], np.arange(self.size))

    def batches(self) -> Iterator[Ints]:
        """All the observations, a few at a time."""
        step = max(1, _BATCH_ENTRIES // self.size)
        for first in range(0, self.count, step):
            yield self.observations(np.arange(first, min(first + step, self.count)))

    def worth(self, ages: Any) -> Floats:
        """v/μ of each buffer's packet of this age."""
        return (
            variant_of(self.problem).entry_values[self.entry(slice(None), ages)]
            / self.problem.mean_gap
        )

    def _set_slot(self, successors: Ints, probs: Floats) -> None:
        rows = np.arange(0, successors.size + 1, self.levels, dtype=np.int32)
        data = (probs.ravel(), successors.ravel().astype(np.int32), rows)
        self.slot = sparse.csr_matrix(data, shape=(len(successors),) * 2)

    def over_gap(self, operand: Any, forward: bool = False) -> Any:
        """Σ P(Z = z)·slot^z applied to values, or to laws if `forward`.

        The sum closes early once further slots cannot move it beyond rounding.
        """
        matrix = self.slot.T if forward else self.slot
        scale, total, gaps = abs(operand).max(), 0 * operand, self.problem.gap_law
        for gap in range(1, len(self._pmf)):
            previous, operand = operand, matrix @ operand
            if self._pmf[gap]:
                total += self._pmf[gap] * operand
            if gap >= self.size and (gap - self.size) % _CHECK_EVERY == 0:
                change = abs(operand - previous).max()
                if change * min(gaps.excess(gap), 1.0) <= _ROUNDING * scale:
                    return total + self._at_least[gap + 1] * operand
        if gaps.longest > _MAX_SLOTS:
            raise BudgetError(f"the source has not mixed after {_MAX_SLOTS:,} slots of one gap")
        return total


class PacketModel(FiniteModel):
    """Buffers in breadth-first order, then one empty buffer for each level last seen."""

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
        self._firsts = np.cumsum(self.powers) - self.powers - 1  # the first state of each length
        self._length = np.repeat(np.arange(1, self.size + 1, dtype=np.int32), self.powers[1:])
        self._digits = np.arange(self.count) - self._firsts[self._length]  # freshest is lowest
        levels = np.arange(self.levels)
        shifted = self._digits % self.powers[-2] * self.levels
        shifted += self._firsts[np.minimum(self._length + 1, self.size)]
        last = np.append(self._digits % self.levels, levels)
        self._set_slot(
            np.append(shifted, 0 * levels)[:, None] + levels, problem.level_transition[last]
        )
        self.start = np.append(np.zeros(self.count), problem.level_probs)
        if problem.transition:
            self.anchors = last[: self.count]

    def entry(self, states: Ints | slice, ages: Any) -> Ints:
        level = self._digits[states] // self.powers[ages] % self.levels
        entries: Ints = (level + 1) * (ages < self._length[states])
        return entries

    def after(self, ages: Any) -> Ints:
        kept = self._firsts[ages] + self._digits % self.powers[ages]
        return np.where(ages > 0, kept, self.count + self._digits % self.levels)


class SporadicModel(FiniteModel):
    """State 0 is empty. Each other is a window that ends at a real packet, with its age."""

    forgets = False

    @staticmethod
    def count_buffers(problem: Problem) -> int:
        levels, size = len(problem.values), min(problem.buffer_size, _COUNTED_BITS)
        return int(min((levels - 1) * levels ** (size - 1) * size + 1, 2**_COUNTED_BITS))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        window, silence = np.divmod(np.arange(self.count - 1), self.size)
        older, newest = np.divmod(window, self.levels - 1)
        self._digits = np.append(0, older * self.levels + newest + 1)  # newest is lowest
        self._silence = np.append(0, silence)
        shifted = self._digits % self.powers[self.size - 1 - self._silence]
        shifted *= self.powers[self._silence + 1]
        successors = self.index(shifted[:, None] + np.arange(self.levels), 0)
        successors[:, 0] = self.index(self._digits, self._silence + 1)
        self._set_slot(successors, np.tile(problem.level_probs, (self.count, 1)))
        self.start = (np.arange(self.count) == 0).astype(float)

    def index(self, digits: Ints, silence: Any) -> Ints:
        """The state of a window written in base `levels`."""
        window = digits - digits // self.levels - 1
        return np.where(digits > 0, 1 + window * self.size + np.minimum(silence, self.size - 1), 0)

    def entry(self, states: Ints | slice, ages: Any) -> Ints:
        entries: Ints = self._digits[states] // self.powers[ages] % self.levels
        return entries

    def after(self, ages: Any) -> Ints:
        return self.index(self._digits % self.powers[ages], self._silence)

    def observations(self, states: Ints) -> Ints:
        return np.column_stack([super().observations(states), self._silence[states]])
