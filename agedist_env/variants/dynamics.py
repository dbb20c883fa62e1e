"""A batch of independent systems: the one implementation behind every environment class.

A variant supplies the step, as a kernel. It reads an action for each row (a negative one leaves
the row alone), updates `buffers`, `state` and `counters` in place, and writes the step's account
to a column of `outcome`.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from agedist_env.arrivals import laws_of
from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import one_of
from agedist_env.support.kernels import inlined, kernel

REWARDS = ("cost", "sent")
LENGTH, CLOCK, GAP = range(3)  # columns of `state`; the clock's meaning is the variant's
LOST, SENT, AGE, POSITION, CLIPPED, DETAIL = range(6)  # rows of `outcome`


@inlined
def account(
    outcome: Floats, row: int, lost: float, sent: float, age: int, position: int, clipped: bool
) -> None:
    outcome[LOST, row] = lost
    outcome[SENT, row] = sent
    outcome[AGE, row] = age
    outcome[POSITION, row] = position
    outcome[CLIPPED, row] = clipped


@kernel
def read_buffers(
    buffers: Array, state: Ints, hidden: int, highest: int, observations: Ints
) -> None:
    """Write each packet's level less `hidden`, at most `highest`, and 0 past the length."""
    for row in range(len(buffers)):
        length = state[row, LENGTH]
        for age in range(buffers.shape[1]):
            observations[row, age] = min(buffers[row, age] - hidden, highest) * (age < length)


class Dynamics:
    """`count` buffers. Each variant has a subclass with its step."""

    step_kernel: ClassVar[Any]
    hidden_levels = 0  # the lowest levels that show as an empty slot
    highest_shown = 127  # higher levels show as this one
    detail: tuple[str, type] | None = None  # the name and type of the variant's own info entry

    def __init__(self, problem: Problem, count: int, reward: str = "cost") -> None:
        self.problem = problem
        self.count = count
        self.pays_sent = one_of("reward", reward, REWARDS) == "sent"
        self.laws = laws_of(problem)
        self.buffers = np.zeros((count, problem.buffer_size), np.int8)
        self.state = np.zeros((count, 3), np.int64)
        self.counters = np.zeros(count, np.uint64)
        self.kernel_options: tuple[Any, ...] = ()
        self._width = problem.buffer_size
        # Scaled so that the mean over steps is per slot for importance, and per delivery for age.
        self.per_slot = 1 / problem.mean_gap
        self.age_price = problem.eta
        self.mean_value = problem.mean_value

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin `rows` anew, one gap after an empty buffer, on the given random streams."""
        self.state[rows], self.counters[rows] = 0, np.array(counters, np.uint64)
        # A lone packet of level 0 is sent, which the stationary source follows.
        self.buffers[rows, 0], self.state[rows, LENGTH] = 0, 1
        self.send_freshest(rows)

    def send_freshest(self, rows: Sequence[int] | Ints) -> None:
        """Step `rows` alone, with action 0."""
        actions = np.full(self.count, -1)
        actions[rows] = 0
        self.step(actions)

    def step(self, actions: Ints) -> Floats:
        """Apply checked actions, and return the outcome with a column for each system."""
        outcome = np.zeros((6, self.count))
        self.step_kernel(
            self.laws, self.buffers, self.state, self.counters, actions, outcome,
            *self.kernel_options,
        )  # fmt: skip
        return outcome

    def observe(self) -> Ints:
        """The default observations, in a new array."""
        observations = np.empty((self.count, self._width), np.int64)
        read_buffers(self.buffers, self.state, self.hidden_levels, self.highest_shown, observations)
        return observations

    def reward(self, outcome: Any) -> Any:
        """The reward for an outcome, or for one column of it as a list."""
        if self.pays_sent:
            gain = outcome[SENT] * self.per_slot - self.mean_value
            return gain - self.age_price * outcome[AGE]
        return outcome[LOST] * -self.per_slot - self.age_price * outcome[AGE]

    def info(self, outcome: Floats) -> dict[str, Array]:
        """The `info` entries for an outcome."""
        info = {
            "distortion": outcome[LOST] * self.per_slot,
            "age": outcome[AGE].astype(np.int64),
            "s": outcome[POSITION].astype(np.int64),
            "clipped": outcome[CLIPPED] > 0,
        }
        if self.detail:
            info[self.detail[0]] = outcome[DETAIL].astype(self.detail[1])
        return info

    def single_info(self, column: list[float]) -> dict[str, Any]:
        """`info` for one column, in Python numbers."""
        info = {
            "distortion": column[LOST] * self.per_slot,
            "age": int(column[AGE]),
            "s": int(column[POSITION]),
            "clipped": column[CLIPPED] > 0,
        }
        if self.detail:
            info[self.detail[0]] = self.detail[1](column[DETAIL])
        return info


def draw_counter(generator: np.random.Generator) -> int:
    """The starting point of one random stream."""
    return int(generator.bit_generator.random_raw())
