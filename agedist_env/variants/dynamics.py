"""A batch of independent systems: the one implementation behind every environment class.

A variant supplies the step, as a kernel. It reads an action for each row (a negative one leaves
the row alone), updates `buffers`, `state` and `counters` in place, and writes down what happened
with `account` and `note_moves`.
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

# The columns of `state`.
LENGTH = 0  # how many entries of the buffer are in use
CLOCK = 1  # a count of slots, whose meaning is the variant's
GAP = 2  # the latest interspeaking time that was drawn
# The rest are for pictures. See `pictures.Step`.
KEPT = 3
SENT_END = 4
SHIFT = 5

# The rows of `outcome`.
LOST = 0  # the importance that was skipped or overflowed
SENT = 1  # the importance that was delivered
AGE = 2  # of the packet that was sent
POSITION = 3  # of that packet, counted from the oldest as in the paper
CLIPPED = 4  # whether the action pointed at no packet
DETAIL = 5  # the variant's own entry of `info`


@inlined
def account(
    outcome: Floats, row: int, lost: float, sent: float, age: int, position: int, clipped: bool
) -> None:
    """Write one system's step to its column of `outcome`."""
    outcome[LOST, row] = lost
    outcome[SENT, row] = sent
    outcome[AGE, row] = age
    outcome[POSITION, row] = position
    outcome[CLIPPED, row] = clipped


@inlined
def note_moves(state: Ints, row: int, kept: int, sent_end: int, shift: int) -> None:
    """Write down which entries a step kept and sent, and how far the kept ones moved."""
    state[row, KEPT] = kept
    state[row, SENT_END] = sent_end
    state[row, SHIFT] = shift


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
    """`count` senders, each with its buffer and random stream. A variant's subclass has the step.

    Attributes:
        buffers: [row, age]: the level of each packet. Entries past the length mean nothing.
        state: [row, column]: `LENGTH` and the other columns named above.
        counters: [row]: the state of each random stream.
        kernel_options: Further arguments of the variant's step.
        per_slot: The weight of importance in a reward, which makes its mean one per slot.
        age_price: The weight of age in a reward, which makes its mean η per delivery.
    """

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
        self.state = np.zeros((count, SHIFT + 1), np.int64)
        self.counters = np.zeros(count, np.uint64)
        self.kernel_options: tuple[Any, ...] = ()
        self._width = problem.buffer_size  # of an observation
        self.per_slot = 1 / problem.mean_gap
        self.age_price = problem.eta
        self.mean_value = problem.mean_value

    def restart(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin `rows` anew, one interspeaking time after an empty buffer, on these streams."""
        self.counters[rows] = np.array(counters, np.uint64)
        self.state[rows] = 0
        # A lone packet of level 0 is sent, which the stationary source follows.
        self.buffers[rows, 0] = 0
        self.state[rows, LENGTH] = 1
        self.send_freshest(rows)

    def reseed(self, rows: Ints, counters: Sequence[int]) -> None:
        """Move `rows` to new random streams in mid-episode, and keep their observations.

        A subclass whose state holds anything random that the agent has not seen draws that again,
        given what the agent has seen. Otherwise a planner could read it from reseeded copies.
        """
        self.counters[rows] = np.array(counters, np.uint64)

    def send_freshest(self, rows: Sequence[int] | Ints) -> None:
        """Step `rows` alone, with action 0."""
        actions = np.full(self.count, -1)
        actions[rows] = 0
        self.step(actions)

    def step(self, actions: Ints) -> Floats:
        """Apply checked actions, and return the outcome with a column for each system."""
        outcome = np.zeros((DETAIL + 1, self.count))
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
