"""Many buffers at once, as the freshest parts of a few long ones.

Sending a packet keeps the newer ones, so whatever a sender holds is a *prefix* of the *window* of
the latest slots. Senders that chose differently see the same arrivals, and so share one window.
Windows are laid out like observations: those of a sporadic source end with a column for the
silence since their newest packet.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import whole_number
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of

BATCH_ENTRIES = 2**18
"""Windows are handled in batches of about this many entries, which stay in the cache."""


def require_packets(problem: Problem) -> Problem:
    """`problem`, if its sender sees a buffer of packets with their importance."""
    variant = variant_of(require_problem(problem))
    has_tables = "count-age" in baselines_of(problem).bracket_methods
    if not variant.plain_buffers and not has_tables:
        raise InputError(
            f"these tools do not take the {problem.variant} variant; give a packet, erasure or "
            "sporadic problem"
        )
    return problem


def is_sporadic(problem: Problem) -> bool:
    """Whether slots may be empty, so that observations end with a column for the silence."""
    return EntryInfo.of(problem).sporadic


def shortened(problem: Problem, max_age: int | None) -> Problem:
    """`problem` on the packets younger than `max_age`."""
    size = require_packets(problem).buffer_size
    if max_age is not None:
        size = min(size, whole_number("max_age", max_age, 1))
    return resized(problem, size)


def batches(count: int, entries_each: int) -> Iterator[slice]:
    """Slices that split `count` items into batches of about `BATCH_ENTRIES` entries."""
    step = max(1, BATCH_ENTRIES // entries_each)
    for first in range(0, count, step):
        yield slice(first, min(first + step, count))


def with_width(problem: Problem, windows: Ints, width: int) -> Ints:
    """Windows of `problem`, cut or padded to `width` slots."""
    size = problem.buffer_size
    if width == size:
        return windows
    result = np.zeros((len(windows), width + is_sporadic(problem)), np.int64)
    result[:, : min(size, width)] = windows[:, : min(size, width)]
    result[:, width:] = np.minimum(windows[:, size:], width - 1)
    return result


@kernel
def _copy_windows(entries: Ints, starts: Ints, lengths: Ints, windows: Ints) -> None:
    for row, start in enumerate(starts):
        for age in range(lengths[row]):
            windows[row, age] = entries[start + age]


def windows_at(
    problem: Problem, entries: Ints, starts: Ints, lengths: Ints, silences: Ints
) -> Ints:
    """The windows that hold `lengths` of `entries` from each of `starts`, as far as they fit."""
    size = problem.buffer_size
    windows = np.zeros((len(starts), size + is_sporadic(problem)), np.int64)
    _copy_windows(entries, np.ascontiguousarray(starts), np.minimum(lengths, size), windows)
    windows[:, size:] = (np.minimum(silences, size - 1) * (windows[:, 0] > 0))[:, None]
    return windows


class Arrivals(NamedTuple):
    """What some slots bring, for each of a batch of windows."""

    packets: Ints  # (n, any width), freshest first, starting at the newest packet
    slots: Ints  # how many slots there are up to that packet; 0 if no packet came
    silences: Ints  # how many empty slots follow it

    @classmethod
    def of_levels(cls, problem: Problem, levels: Ints) -> "Arrivals":
        """From the levels of consecutive slots: freshest first, from 1, and padded with zeros."""
        count = np.count_nonzero(levels, axis=1)
        if not is_sporadic(problem):
            return cls(np.ascontiguousarray(levels), count, np.zeros_like(count))
        entries = np.maximum(levels - 1, 0)  # the lowest level is an empty slot
        silences = np.where(entries.any(axis=1), (entries > 0).argmax(axis=1), count)
        padded = np.hstack([entries, np.zeros_like(entries)])
        columns = silences[:, None] + np.arange(levels.shape[1])
        return cls(np.take_along_axis(padded, columns, axis=1), count - silences, silences)

    def take(self, rows: Ints) -> "Arrivals":
        """The arrivals of these rows."""
        return Arrivals(self.packets[rows], self.slots[rows], self.silences[rows])


@kernel
def _join(size: int, windows: Ints, arrivals: Arrivals, joined: Ints, shifts: Ints) -> None:
    sporadic = windows.shape[1] > size
    for row in range(len(windows)):
        silence = windows[row, size] if sporadic else 0
        shift = 0
        if arrivals.slots[row]:
            shift = min(arrivals.slots[row] + silence, size)
            silence = 0
        for age in range(min(arrivals.slots[row], arrivals.packets.shape[1], size)):
            joined[row, age] = arrivals.packets[row, age]
        for age in range(size - shift):
            joined[row, shift + age] = windows[row, age]
        if sporadic and joined[row, 0]:
            joined[row, size] = min(silence + arrivals.silences[row], size - 1)
        shifts[row] = shift


class Prefixes(NamedTuple):
    """Buffer i is the freshest `lengths[i]` entries of `windows[rows[i]]`."""

    problem: Problem
    windows: Ints
    rows: Ints
    lengths: Ints

    @classmethod
    def kept_by_useful_actions(cls, problem: Problem, windows: Ints) -> "Prefixes":
        """What each action that an optimal policy may pick would keep, by row and then by age."""
        packets = windows[:, : problem.buffer_size]
        useful = variant_of(problem).useful(packets)
        useful[:, 0] = True
        rows, ages = np.divmod(np.flatnonzero(useful), problem.buffer_size)
        return cls(problem, windows, rows, ages)

    @classmethod
    def of_length(cls, problem: Problem, windows: Ints, length: int | Ints) -> "Prefixes":
        """One prefix of each window."""
        rows = np.arange(len(windows))
        return cls(problem, windows, rows, np.zeros_like(rows) + length)

    @property
    def keys(self) -> Ints:
        """Numbers that sort the buffers by row and then by length."""
        return self.rows * (self.problem.buffer_size + 1) + self.lengths

    def plus(self, other: "Prefixes") -> "Prefixes":
        """These buffers followed by others in the same windows."""
        rows = np.append(self.rows, other.rows)
        return self._replace(rows=rows, lengths=np.append(self.lengths, other.lengths))

    def plus_empty(self) -> "Prefixes":
        """These buffers followed by the empty prefix of each window."""
        return self.plus(Prefixes.of_length(self.problem, self.windows, 0))

    def less_empty(self, values: Floats) -> Floats:
        """From `values` of `plus_empty()`: each buffer's, less that of its window's empty one."""
        count = len(self.rows)
        return np.asarray(values[:count] - values[count:][self.rows])

    def take(self, which: Ints | slice) -> "Prefixes":
        """Some of the buffers."""
        return self._replace(rows=self.rows[which], lengths=self.lengths[which])

    def buffers(self) -> Ints:
        """Each buffer in a row of its own."""
        starts = self.rows * self.windows.shape[1]
        silences = self.windows[self.rows, -1]
        return windows_at(self.problem, self.windows.ravel(), starts, self.lengths, silences)

    def after(self, arrivals: Arrivals) -> "Prefixes":
        """The same buffers once each window has had its arrivals. What does not fit is dropped."""
        size = self.problem.buffer_size
        joined = np.zeros(self.windows.shape, np.int64)
        shifts = np.empty(len(joined), np.int64)
        _join(size, np.ascontiguousarray(self.windows), arrivals, joined, shifts)
        lengths = np.minimum(self.lengths + shifts[self.rows], size)
        return self._replace(windows=joined, lengths=lengths)

    def importance(self) -> Floats:
        """The value of all the packets in each buffer, over μ."""
        values = EntryInfo.of(self.problem).rewards[self.windows[:, : self.lengths.max(initial=1)]]
        return np.where(self.lengths > 0, values.cumsum(axis=1)[self.rows, self.lengths - 1], 0.0)

    def rewards(self) -> Floats:
        """v_sent/μ − η·age of the action that keeps each buffer."""
        sent = self.windows[self.rows, self.lengths]
        sent_values = EntryInfo.of(self.problem).rewards[sent]
        return np.asarray(sent_values - self.problem.eta * self.lengths)


@kernel
def running_maximum(ages: Ints, values: Floats) -> None:
    """Replace the values of each window's actions, which start at age 0, by their best so far."""
    for action in range(len(ages)):
        if ages[action]:
            values[action] = max(values[action], values[action - 1])
