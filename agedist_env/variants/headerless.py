"""Headerless packets (Section VII): the buffer holds bits, and N of them go with no timestamp.

The receiver can follow only a policy that ignores the bits' values, so each shows as 1. The action
is the number of bits to keep.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agedist_env.arrivals import AnyLaws, arrive, draw_gaps, draw_level, problem_in_row, total_value
from agedist_env.laws.tunstall import parse_tree
from agedist_env.problem import ROUNDING, Fields, Problem
from agedist_env.problem_lists import Posed
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import InputError, whole_number
from agedist_env.support.kernels import inlined, kernel
from agedist_env.variants.dynamics import (
    DETAIL,
    GAP,
    LENGTH,
    Dynamics,
    account,
    note_delivery,
    note_moves,
)
from agedist_env.variants.pictures import Bars
from agedist_env.variants.variant import Variant

MAX_BITS = 4096
DEFAULT_BITS = 3


@inlined
def _encode(
    buffers: Array, row: int, start: int, length: int, bits: int, tree: Ints
) -> tuple[int, int]:
    """Where the chunk that begins at `start` ends, and its message, which is 0 without a code.

    An inner node of the Tunstall `tree` has its index, and the leaf of word w is −1 − w.
    """
    end = min(start + bits, length)
    if len(tree) == 0:
        return end, 0
    if end == length:  # all that is left fits in a packet raw
        message = 0
        for place in range(end - start):
            message += (int(buffers[row, start + place]) - 1) << place
        return end, message
    node = 0
    end = start
    while node >= 0:
        bit = buffers[row, end] - 1 if end < length else 0  # pad with zeros
        node = tree[node, bit]
        end += 1
    return min(end, length), -1 - node


@kernel
def step_headerless(
    any_laws: AnyLaws,
    buffers: Array,
    state: Ints,
    counters: Array,
    actions: Ints,
    outcome: Floats,
    packets: Ints,
    trees: Ints,
) -> None:
    """Keep `action` bits and send the newest of the rest, raw or parsed by a Tunstall tree.

    For each problem, `packets` has its bits and where its tree begins and ends in `trees`.
    """
    gaps = state[:, GAP]
    draw_gaps(any_laws, buffers, counters, actions, gaps)
    for row in range(len(buffers)):
        if actions[row] < 0:
            continue
        laws, _, index = problem_in_row(any_laws, buffers, row)
        bits = packets[index, 0]
        tree = trees[packets[index, 1] : packets[index, 2]]
        length = state[row, LENGTH]
        age = min(actions[row], length - 1)
        end, message = _encode(buffers, row, age, length, bits, tree)
        sent = total_value(laws.values, buffers, row, age, end)
        counters[row], state[row, LENGTH], lost = arrive(
            any_laws,
            buffers,
            row,
            (age, end, length),
            gaps[row],
            counters[row],
            buffers[row, 0],
        )
        note_delivery(outcome, row, gaps[row], 1)
        note_moves(state, row, age, end, gaps[row])
        account(outcome, row, lost, sent, age, length - age, age != actions[row])
        outcome[DETAIL, row] = message


@kernel
def redraw_bits(
    any_laws: AnyLaws, buffers: Array, state: Ints, counters: Array, rows: Ints
) -> None:
    """Give the buffered bits new values from the stationary source, oldest first."""
    for row in rows:
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        level = 0
        for age in range(state[row, LENGTH] - 1, -1, -1):
            counters[row], level = draw_level(laws.level_cdf, counters[row], level, 0)
            buffers[row, age] = level


class HeaderlessDynamics(Dynamics):
    """The buffer holds bits, and the sender sees only how many."""

    step_kernel = staticmethod(step_headerless)
    highest_shown = 1

    def __init__(self, posed: Posed, count: int, reward: str = "cost") -> None:
        super().__init__(posed, count, reward)
        no_tree = np.zeros((0, 2), np.int64)
        trees = [parse_tree(each.code.words) if each.code else no_tree for each in self.problems]
        bounds = np.cumsum([0, *map(len, trees)])
        bits = np.array([each.bits for each in self.problems])
        packets = np.column_stack([bits, bounds[:-1], bounds[1:]])
        self.kernel_options = (packets, np.vstack(trees))
        self.detail = ("message", int) if bounds[-1] else None

    def reseed(self, rows: Ints, counters: Sequence[int]) -> None:
        """A policy may not use the bits' values, so they are drawn again."""
        super().reseed(rows, counters)
        redraw_bits(self.laws, self.buffers, self.state, self.counters, rows)


class Headerless(Variant):
    """Chunks of bits without timestamps, raw or Tunstall-coded."""

    name = "headerless"
    env_id = "AgeDistortionHeaderless-v0"
    dynamics = HeaderlessDynamics
    own_fields = ("bits", "codewords")
    plain_buffers = False

    @classmethod
    def checked_fields(cls, fields: Fields) -> Fields:
        bits = fields["bits"]
        codewords = fields["codewords"]
        if bits is None and codewords is None:
            raise InputError("variant 'headerless' needs a packet size; give bits or codewords")
        if bits is not None:
            bits = whole_number("bits", bits, 1, MAX_BITS)
        if codewords is None:
            return fields | {"bits": bits}
        codewords = whole_number("codewords", codewords, 2)
        if len(fields["probs"] or ()) != 2:
            raise InputError(
                f"codewords={codewords} codes independent bits; give two values with probs"
            )
        raw_bits = codewords.bit_length() - 1
        if bits not in (None, raw_bits):
            raise InputError(f"{codewords} codewords hold {raw_bits} bits, not {bits}; give one")
        return fields | {"bits": raw_bits, "codewords": codewords}

    @classmethod
    def full_buffer_size(cls, problem: Problem) -> int:
        # A bit held back behind a full chunk costs η at each speaking time until the backlog has
        # drained, which it does by at most `reach` − 1 a time; and it saves at most E[V]/μ, once.
        # So this many bits allow the best backlog and a full chunk, and no more can be worth more.
        # With fewer, a code may keep a larger backlog so as to send raw, but that is within them.
        reach = int(problem.code.lengths.max()) if problem.code else problem.bits or 1
        waits = min(problem.mean_value / problem.mean_gap / problem.eta, 1e18)
        return (reach - 1) * math.floor(waits * (1 + ROUNDING)) + reach

    @classmethod
    def env_fields(cls, keywords: Fields, problem: Problem | None) -> Fields:
        sized = keywords.keys() & cls.own_fields or (problem and problem.bits)
        return keywords if sized else keywords | {"bits": DEFAULT_BITS}

    @property
    def entry_meaning(self) -> tuple[Any, ...]:
        return "bits", self.problem.bits

    @property
    def highest_entry(self) -> int:
        return 1

    @property
    def packet_entries(self) -> int:
        """A code goes to work only on more bits than a packet holds raw."""
        bits = self.problem.bits or 1
        code = self.problem.code
        return max(int(code.lengths.max()), bits + 1) if code else bits

    @property
    def useful_limits(self) -> Ints:
        return np.array(self.problem.bits)

    def useful(self, buffers: Ints, limits: Ints | None = None) -> Bools:
        """Those that fill the packet."""
        bits = self.useful_limits if limits is None else limits
        spare = np.count_nonzero(buffers, axis=1) - bits
        return np.asarray(np.arange(buffers.shape[1]) <= spare[:, None])

    @property
    def bars(self) -> Bars:
        return Bars([".", "#"], np.array([0.0, 0.5]))

    def legend(self, observation: Ints) -> str:
        return "each bar is a bit, whose value the policy does not see"
