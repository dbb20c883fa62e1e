"""W as a sum over packets of table entries, and the policy that is greedy in it.

A packet's entry depends on its level, its age, the number of newer packets at least as important,
and the buffer's context. It also depends on how much the packet adds to the buffer's value now, as
a share of its own reward, which sums up what the count leaves out. The table has `shades` nodes for
that share, evenly spaced from 0 to 1.

Ages and counts have nodes that thin out as they grow, and the table is linear between them.
So old packets share what they learn, and the table hardly grows with K.
"""

from typing import NamedTuple

import numpy as np

from agedist_agents.agent import LearnedPolicy
from agedist_env import Problem
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of

_MOST_CONTEXT_LEVELS = 8  # with more levels, that of the freshest packet is no part of the context
_BINS_PER_DOUBLING = 2  # of a silence

Corners = tuple[int, int, int, float, float]
"""Three entries of a triangle around a packet, and the weights of the last two."""


def _silence_bins(observations: Ints, size: int) -> Ints:
    """How long the source has been silent, on a log scale. Entries after the buffer say so."""
    silence = observations[:, size:].sum(axis=1)
    bins: Ints = (_BINS_PER_DOUBLING * np.log2(1 + silence)).astype(np.int64)
    return bins


def _freshest_contexts(problem: Problem) -> int:
    levels = variant_of(problem).highest_entry
    return levels if levels <= _MOST_CONTEXT_LEVELS else 1


def contexts_of(observations: Ints, problem: Problem) -> Ints:
    """Each buffer's context: its freshest level, and how long the source has been silent."""
    levels = _freshest_contexts(problem)
    freshest: Ints = (observations[:, 0] - 1) % levels
    return freshest + levels * _silence_bins(observations, problem.buffer_size)


def _context_count(problem: Problem) -> int:
    longest = variant_of(problem).entry_sizes[None] - 1
    return _freshest_contexts(problem) * (1 + _silence_bins(longest, problem.buffer_size).item())


class TableShape(NamedTuple):
    """How the flat table is arranged. Its entry 0 is not used.

    A count is at most the age, so each level, context and node of the share has a triangle of
    entries, with a row for each node of the age.
    """

    never_kept: int  # the lowest levels, which are never worth keeping and have no entries
    levels: int
    contexts: int
    shades: int
    triangle_size: int
    nodes: Ints
    below: Ints  # by age or count: the last node that is not above it
    beyond: Floats  # likewise: how far it is towards the next node

    @classmethod
    def of(cls, problem: Problem, nodes: Ints, ages: int, shades: int) -> "TableShape":
        variant = variant_of(problem)
        places = np.interp(np.arange(ages), nodes, np.arange(len(nodes)))
        below = places.astype(np.int64)
        return cls(
            never_kept=int(variant.plain_buffers),
            levels=variant.highest_entry,
            contexts=_context_count(problem),
            shades=shades,
            triangle_size=len(nodes) * (len(nodes) + 1) // 2,
            nodes=nodes,
            below=below,
            beyond=places - below,
        )

    @property
    def triangles(self) -> int:
        return (self.levels - self.never_kept) * self.contexts * self.shades

    @property
    def size(self) -> int:
        return 1 + self.triangles * self.triangle_size


def entry_rewards(reward: Floats, shape: TableShape) -> Floats:
    """What sending each observation entry pays. Entry 0 idles, where a buffer can be empty."""
    return np.append(-np.inf if shape.never_kept else 0.0, reward[:-1])


@inlined
def corners(shape: TableShape, level: int, age: int, newer: Ints) -> Corners:
    """A packet's place in a triangle. It is then counted in `newer`, by level."""
    count = unsigned(newer[unsigned(level)])
    for lower in range(shape.never_kept + 1, level + 1):
        newer[unsigned(lower)] += 1
    row = shape.below[unsigned(age)]
    first = row * (row + 1) // 2 + shape.below[count]
    down = shape.beyond[unsigned(age)]
    across = shape.beyond[count]
    # A corner without weight may be past the end, so `first` stands in for it.
    last = first + (row + 2) * (min(down, across) > 0)
    if down > across:
        return first, first + row + 1, last, down - across, across
    return first, first + (across > down), last, across - down, down


@inlined
def find_triangle(
    shape: TableShape, context: int, level: int, adds: float, worth: Floats
) -> tuple[int, float]:
    """Where the triangle begins for a packet that `adds` this much, and the next one's weight."""
    own = worth[unsigned(level)] - worth[unsigned(shape.never_kept)]
    # Written so that the NaN of a table that has diverged still gives a place within it.
    place = (shape.shades - 1) * (adds / own if adds < own else 1.0) if own > 0 else 0.0
    triangle = ((level - shape.never_kept - 1) * shape.contexts + context) * shape.shades
    return 1 + (triangle + int(place)) * shape.triangle_size, place - int(place)


@inlined
def _within(table: Floats, start: int, place: Corners) -> float:
    first, second, last, second_weight, last_weight = place
    base = table[unsigned(start + first)]
    rise = second_weight * (table[unsigned(start + second)] - base)
    return float(base + rise + last_weight * (table[unsigned(start + last)] - base))


@inlined
def interpolate(
    shape: TableShape, table: Floats, start: int, next_weight: float, place: Corners
) -> float:
    """What keeping a packet is worth, from its triangle and its `corners`."""
    value = _within(table, start, place)
    if next_weight:
        value += next_weight * (_within(table, start + shape.triangle_size, place) - value)
    return value


@inlined
def best_entry(
    buffer: Array,
    context: int,
    shape: TableShape,
    table: Floats,
    worth: Floats,
    price: float,
    newer: Ints,
    adds: Floats,
) -> int:
    """The best entry to send. `adds` gets what each packet adds to the buffer's value.

    That is δ(x·r) = max(0, reward of sending x + W(r) − the best total within r).
    """
    for level in range(len(newer)):
        newer[level] = 0
    kept = 0.0  # W of the packets so far
    best = worth[0]
    chosen = 0
    for age in range(min(len(buffer), len(shape.below))):
        level = buffer[age]
        if not level:
            if shape.never_kept:  # in such a buffer, the first empty entry is its end
                break
            continue
        total = worth[unsigned(level)] - price * age + kept
        adds[age] = max(total - best, 0.0)
        if total > best:
            best = total
            chosen = age
        if level > shape.never_kept:
            start, next_weight = find_triangle(shape, context, level, adds[age], worth)
            place = corners(shape, level, age, newer)
            kept += interpolate(shape, table, start, next_weight, place)
    return chosen


@kernel
def _greedy(
    buffers: Ints,
    contexts: Ints,
    shape: TableShape,
    table: Floats,
    worth: Floats,
    price: float,
    newer: Ints,
    adds: Floats,
    actions: Ints,
) -> None:
    for row in range(len(buffers)):
        actions[row] = best_entry(
            buffers[row], contexts[row], shape, table, worth, price, newer, adds
        )


class TablePolicy(LearnedPolicy):
    """Greedy in the fitted reward plus W.

    "reward" is what sending each level pays, and last the price of one slot of age.
    """

    def __init__(self, problem: Problem, weights: dict[str, Array]) -> None:
        levels, contexts, ages = weights["shape"].tolist()
        shades = int(weights["shades"])
        if not 1 <= ages <= problem.buffer_size or shades < 1:
            raise ValueError("its table does not fit its problem")
        shape = TableShape.of(problem, weights["nodes"], ages, shades)
        found = levels, contexts, len(weights["reward"]), len(weights["table"])
        if found != (shape.levels, shape.contexts, levels + 1, shape.size):
            raise ValueError("its table does not fit its problem")
        super().__init__(problem, weights, ages)
        self._shape = shape
        self._seen = resized(problem, ages)

    def act(self, observations: Ints) -> Ints:
        shape = self._shape
        table = self.weights["table"]
        worth = entry_rewards(self.weights["reward"], shape)
        price = self.weights["reward"][-1]
        contexts = contexts_of(variant_of(self._seen).nearest_entries(observations), self._seen)
        newer = np.zeros(shape.levels + 1, np.int64)
        adds = np.zeros(self.horizon)
        actions = np.zeros(len(observations), np.int64)
        _greedy(observations, contexts, shape, table, worth, price, newer, adds, actions)
        return actions
