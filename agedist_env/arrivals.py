"""Drawing interspeaking times ("gaps" in names) and packets inside kernels.

Each environment owns one 64-bit SplitMix64 counter (Steele, Lea and Flood, 2014). Handing numba a
numpy Generator costs more than a whole step, and a counter copies and pickles with its array.
No draw depends on an action, so one seed shows every policy the same arrivals.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agedist_env.problem import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import by_tuple_class, inlined, kernel, unsigned

DRAWN_OVERFLOW = 4096  # packets of one gap that are drawn although they never reach the buffer


Split = tuple[int, int, int]
"""Where a buffer's kept entries end, where its sent entries end, and its length."""


class Laws(NamedTuple):
    """A problem's laws as kernels read them. Levels count from 1, and level 0 is no packet."""

    values: Floats  # by level
    level_cdf: Floats  # [j, level]: of the level 2^j slots later; row 0 is the stationary law
    skipped_value: Floats  # [j, level]: the mean importance of the next 2^j packets
    gap_support: Ints
    gap_cdf: Floats
    geometric_scale: float  # 1 / log(1 − p), or 0 if the gap is read from the table

    def __deepcopy__(self, memo: dict[int, Any]) -> "Laws":
        """The tables never change, so the copies that a planner makes can share them."""
        return self


def laws_of(problem: Problem, longest_gap: int = 0) -> Laws:
    """Tabulate `problem` for the kernels, for gaps as long as its own or `longest_gap`."""
    gaps = problem.gap_law
    values = np.array(problem.values)
    power = problem.level_transition  # over 2^j slots, for j = 0, 1, ...
    total = power @ values  # the mean importance of those slots
    cdfs: list[Floats] = []
    totals: list[Floats] = []
    for _ in range((4 * max(gaps.longest, longest_gap)).bit_length()):
        cdfs.append(np.vstack([problem.level_probs, power]).cumsum(axis=1))
        totals.append(np.append(problem.mean_value * 2.0 ** len(totals), total))
        total = total + power @ total
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    scale = 1 / math.log1p(-gaps.success) if 0 < gaps.success < 1 else 0.0
    level_cdf = np.array(cdfs)
    level_cdf[:, :, -1] += 1  # no draw passes the last level, whatever the rounding
    return Laws(
        values=np.append(0.0, values),
        level_cdf=level_cdf,
        skipped_value=np.array(totals),
        gap_support=gaps.support,
        gap_cdf=gaps.probs.cumsum(),
        geometric_scale=scale,
    )


class ListedLaws(NamedTuple):
    """The `Laws` of several problems, with a first axis for the problem, and who runs which."""

    values: Floats
    level_cdf: Floats
    skipped_value: Floats
    gap_support: Ints  # of all problems, end to end
    gap_cdf: Floats
    facts: Array  # a record of `_FACTS` for each problem
    running: Ints  # by row: the index of its problem

    def __deepcopy__(self, memo: dict[int, Any]) -> "ListedLaws":
        return self._replace(running=copy.deepcopy(self.running, memo))


AnyLaws = Laws | ListedLaws
_FACTS = np.dtype([("first_gap", int), ("end_gap", int), ("size", int), ("geometric_scale", float)])


def listed_laws(problems: Sequence[Problem], running: Ints) -> ListedLaws:
    """Tabulate problems with equally many levels. Kernels see each later change of `running`."""
    longest = max(problem.gap_law.longest for problem in problems)
    each = [laws_of(problem, longest) for problem in problems]
    ends = np.cumsum([len(laws.gap_support) for laws in each])
    facts = [
        (end - len(laws.gap_support), end, problem.buffer_size, laws.geometric_scale)
        for problem, laws, end in zip(problems, each, ends, strict=True)
    ]
    return ListedLaws(
        values=np.array([laws.values for laws in each]),
        level_cdf=np.array([laws.level_cdf for laws in each]),
        skipped_value=np.array([laws.skipped_value for laws in each]),
        gap_support=np.concatenate([laws.gap_support for laws in each]),
        gap_cdf=np.concatenate([laws.gap_cdf for laws in each]),
        facts=np.array(facts, _FACTS),
        running=running,
    )


@inlined
def _only_problem(laws: Laws, buffers: Array, row: int) -> tuple[Laws, int, int]:
    return laws, buffers.shape[1], 0


@inlined
def _listed_problem(listed: ListedLaws, buffers: Array, row: int) -> tuple[Laws, int, int]:
    index = unsigned(listed.running[unsigned(row)])
    facts = listed.facts[index]
    laws = Laws(
        listed.values[index],
        listed.level_cdf[index],
        listed.skipped_value[index],
        listed.gap_support[facts["first_gap"] : facts["end_gap"]],
        listed.gap_cdf[facts["first_gap"] : facts["end_gap"]],
        facts["geometric_scale"],
    )
    return laws, facts["size"], listed.running[unsigned(row)]


problem_in_row = by_tuple_class({Laws: _only_problem, ListedLaws: _listed_problem})
"""`(any_laws, buffers, row)` gives the `Laws`, the K and the index of that row's problem."""


def new_counters(generator: np.random.Generator, count: int) -> Array:
    """The starting points of `count` random streams."""
    return generator.integers(2**64, size=count, dtype=np.uint64)


@inlined
def uniform(counter: np.uint64) -> tuple[np.uint64, float]:
    """The next counter, and a draw from [0, 1)."""
    counter = counter + np.uint64(0x9E3779B97F4A7C15)
    mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return counter, float(np.int64(mixed >> np.uint64(11))) * 2.0**-53


@inlined
def _first_above(ascending: Array, bound: float) -> int:
    """The index of the first entry above `bound`, or the last index if there is none."""
    low = 0
    high = len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        if bound < ascending[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def draw_gap(laws: Laws, counter: np.uint64) -> tuple[np.uint64, int]:
    """The next counter, and an interspeaking time."""
    counter, draw = uniform(counter)
    if laws.geometric_scale != 0:
        return counter, 1 + int(math.log(1 - draw) * laws.geometric_scale)
    return counter, laws.gap_support[_first_above(laws.gap_cdf, draw)]


@inlined
def draw_gap_above(laws: Laws, counter: np.uint64, slots: int) -> tuple[np.uint64, int]:
    """The next counter, and an interspeaking time that is known to be longer than `slots`."""
    if laws.geometric_scale != 0:  # it has no memory
        counter, rest = draw_gap(laws, counter)
        return counter, slots + rest
    counter, draw = uniform(counter)
    shortest = _first_above(laws.gap_support, slots)
    ruled_out = laws.gap_cdf[shortest - 1] if shortest else 0.0
    index = _first_above(laws.gap_cdf, ruled_out + draw * (1 - ruled_out))
    return counter, laws.gap_support[index]


@inlined
def draw_level(cdf: Floats, counter: np.uint64, last: int, power: int) -> tuple[np.uint64, int]:
    """The level 2^`power` slots after one of level `last`."""
    counter, draw = uniform(counter)
    # Counting the thresholds that the draw passes needs no branch that could be mispredicted.
    level = 1 + (draw >= cdf[power, unsigned(last), 0])
    threshold = 1
    while threshold < cdf.shape[2] - 1:
        level += draw >= cdf[power, unsigned(last), unsigned(threshold)]
        threshold += 1
    return counter, level


@inlined
def pass_unseen(
    laws: Laws, counter: np.uint64, last: int, slots: int
) -> tuple[np.uint64, int, float]:
    """Pass `slots` packets that no buffer will hold: the counter, last level and importance.

    Beyond `DRAWN_OVERFLOW` of them, the importance is taken at its conditional mean, so that a
    gap of 10^9 slots costs 30 draws and no mean changes.
    """
    lost = 0.0
    surplus = max(0, slots - DRAWN_OVERFLOW)
    power = 0
    while surplus:  # jump 2^power slots for each of its binary digits that is 1
        if surplus & 1:
            lost += laws.skipped_value[power, last]
            counter, last = draw_level(laws.level_cdf, counter, last, power)
        surplus >>= 1
        power += 1
    for _ in range(min(slots, DRAWN_OVERFLOW)):
        counter, last = draw_level(laws.level_cdf, counter, last, 0)
        lost += laws.values[last]
    return counter, last, lost


@inlined
def total_value(values: Floats, buffers: Array, row: int, start: int, stop: int) -> float:
    """The importance of entries `start` to `stop` − 1 of one buffer."""
    total = 0.0
    for age in range(start, stop):
        total += values[unsigned(buffers[unsigned(row), unsigned(age)])]
    return total


@inlined
def _lost_value(
    values: Floats, buffers: Array, row: int, size: int, staying: int, split: Split
) -> float:
    """The importance of the packets that neither stay nor are sent.

    Whole blocks of 16 are masked, since a loop of random length costs a mispredicted branch.
    """
    kept, sent_end, length = split
    total = 0.0
    for age in range(min((length + 15) & -16, size)):
        gone = (age >= staying) & (age < length) & ((age < kept) | (age >= sent_end))
        total += values[unsigned(buffers[unsigned(row), age])] * gone
    return total


@inlined
def arrive(
    any_laws: AnyLaws,
    buffers: Array,
    row: int,
    split: Split,
    slots: int,
    counter: np.uint64,
    last: int,
) -> tuple[np.uint64, int, float]:
    """Put `slots` new packets, which follow one of level `last`, in front of the kept ones.

    Returns the counter, the buffer's length and the importance skipped or overflowed. Entries
    past the length are left as they were.
    """
    laws, size, _ = problem_in_row(any_laws, buffers, row)
    fresh = min(slots, size)
    staying = min(split[0], size - fresh)
    lost = _lost_value(laws.values, buffers, row, size, staying, split)
    for age in range(staying - 1, -1, -1):
        buffers[unsigned(row), unsigned(age + fresh)] = buffers[unsigned(row), unsigned(age)]
    if slots > size:
        counter, last, unseen = pass_unseen(laws, counter, last, slots - size)
        lost += unseen
    for age in range(fresh - 1, -1, -1):
        counter, last = draw_level(laws.level_cdf, counter, last, 0)
        buffers[unsigned(row), unsigned(age)] = last
    return counter, staying + fresh, lost


@inlined
def draw_gaps(any_laws: AnyLaws, buffers: Array, counters: Array, active: Ints, gaps: Ints) -> None:
    """Write a gap for each row whose `active` entry is not negative.

    In a loop of its own the logarithms overlap, where a step's branches would wait for each.
    """
    for row in range(len(counters)):
        if active[row] >= 0:
            laws, _, _ = problem_in_row(any_laws, buffers, row)
            counters[row], gaps[row] = draw_gap(laws, counters[row])


def draw_arrivals(laws: AnyLaws, counters: Array, freshest: Ints, buffers: Array) -> Ints:
    """Fill zeroed `buffers` with one gap's packets after each `freshest` level; the lengths."""
    lengths = np.empty(len(buffers), np.int64)
    _draw_arrivals(laws, counters, freshest, buffers, lengths)
    return lengths


@kernel
def _draw_arrivals(
    any_laws: AnyLaws, counters: Array, freshest: Ints, buffers: Array, lengths: Ints
) -> None:
    for row in range(len(buffers)):
        laws, _, _ = problem_in_row(any_laws, buffers, row)
        counter, gap = draw_gap(laws, counters[row])
        counters[row], lengths[row], _ = arrive(
            any_laws, buffers, row, (0, 0, 0), gap, counter, freshest[row]
        )
