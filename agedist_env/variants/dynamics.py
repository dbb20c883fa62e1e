"""A batch of independent systems: the one implementation behind every environment class.

A variant supplies the step, as a kernel. It reads an action for each row (a negative one leaves
the row alone), updates `buffers`, `state` and `counters` in place, and writes down what happened
with `account` and `note_moves`. A problem's parameters are the step's first argument, from which
`problem_in_row` gives each row its own. So one kernel serves a single problem and a list.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from agedist_env.arrivals import laws_of, listed_laws
from agedist_env.problem import Problem
from agedist_env.problem_lists import Posed, longest_of, problems_in
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import one_of
from agedist_env.support.kernels import inlined, kernel

REWARDS = ("cost", "sent")
PROBLEM_KEY = "problem"  # in `info`, and in the options of `reset`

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
# These two are there only with `receiver_info`, since each row slows the environments.
SLOTS = 6  # that passed
LEVEL = 7  # the observation entry of what was delivered, or 0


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
def note_delivery(outcome: Floats, row: int, slots: int, level: int) -> None:
    """Write what the receiver's figures need, if `outcome` has the rows."""
    if len(outcome) > LEVEL:
        outcome[SLOTS, row] = slots
        outcome[LEVEL, row] = level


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
        problems: The one problem that was posed, or those of a list.
        problem: The one with the longest buffer, whose spaces serve all.
        running: [row]: the index of its problem.
        sizes: The K of each row's problem. Like the weights below, it is one number for all rows
            unless a list was posed.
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
    receiver_info = False  # whether `info` has "slots" and "level"

    def __init__(self, posed: Posed, count: int, reward: str = "cost") -> None:
        self.problems = problems_in(posed)
        self.problem = problem = longest_of(posed)
        self.is_listed = not isinstance(posed, Problem)
        self.running = np.zeros(count, np.int64)
        self.count = count
        self.pays_sent = one_of("reward", reward, REWARDS) == "sent"
        self.buffers = np.zeros((count, problem.buffer_size), np.int8)
        self.state = np.zeros((count, SHIFT + 1), np.int64)
        self.counters = np.zeros(count, np.uint64)
        self.kernel_options: tuple[Any, ...] = ()
        self._width = problem.buffer_size  # of an observation
        self._weights = [self.reward_weights(each) for each in self.problems]
        self.sizes: Any = problem.buffer_size
        self.per_slot: Any
        self.age_price: Any
        self.mean_value: Any
        self.per_slot, self.age_price, self.mean_value = self._weights[0]
        self.laws: Any = (
            listed_laws(self.problems, self.running) if self.is_listed else laws_of(problem)
        )
        if self.is_listed:
            self._weight_table = np.array(self._weights).T
            self.assign([], [])

    @staticmethod
    def reward_weights(problem: Problem) -> tuple[float, float, float]:
        """`per_slot`, `age_price` and the mean importance, for one problem."""
        return 1 / problem.mean_gap, problem.eta, problem.mean_value

    def assign(self, rows: Sequence[int] | Ints, indices: Sequence[int] | Ints) -> None:
        """Give `rows` these problems of the list. They must `restart` next."""
        self.running[rows] = indices
        self.sizes = self.laws.facts["size"][self.running]
        self.per_slot, self.age_price, self.mean_value = self._weight_table.take(self.running, 1)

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
        outcome = np.zeros(((LEVEL if self.receiver_info else DETAIL) + 1, self.count))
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

    def reward(self, outcome: Any, index: int | None = None) -> Any:
        """The rewards for an outcome, or for one column of it as a list, on this problem."""
        if index is None:
            per_slot, age_price, mean_value = self.per_slot, self.age_price, self.mean_value
        else:
            per_slot, age_price, mean_value = self._weights[index]
        if self.pays_sent:
            return outcome[SENT] * per_slot - mean_value - age_price * outcome[AGE]
        return outcome[LOST] * -per_slot - age_price * outcome[AGE]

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
        if self.receiver_info:
            info["slots"], info["level"] = outcome[[SLOTS, LEVEL]].astype(np.int64)
        if self.is_listed:
            info[PROBLEM_KEY] = self.running.copy()
        return info

    def single_info(self, column: list[float], index: int) -> dict[str, Any]:
        """`info` for one column, on the problem with this index, in Python numbers."""
        info = {
            "distortion": column[LOST] * self._weights[index][0],
            "age": int(column[AGE]),
            "s": int(column[POSITION]),
            "clipped": column[CLIPPED] > 0,
        }
        if self.detail:
            info[self.detail[0]] = self.detail[1](column[DETAIL])
        if self.receiver_info:
            info["slots"], info["level"] = int(column[SLOTS]), int(column[LEVEL])
        if self.is_listed:
            info[PROBLEM_KEY] = index
        return info


def draw_counter(generator: np.random.Generator) -> int:
    """The starting point of one random stream."""
    return int(generator.bit_generator.random_raw())
