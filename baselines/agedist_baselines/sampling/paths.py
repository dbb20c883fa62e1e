"""One long path of arrivals, with the packets that a good sender could still hold on it.

An optimal policy sends only useful packets (Lemma 1, Theorem 3), so it never holds more than a
sender who starts with a full buffer and always sends the oldest useful one. That sender's buffer
is the *envelope*. Work that follows it costs what the problem's real backlog does, and not K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_env import Problem
from agedist_env.arrivals import Laws, draw_level, laws_of, new_counters, uniform
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.kernels import inlined, kernel

_CHUNK_SLOTS = 2**17  # drawn in one call
_SURVEY_SHARE = 0.01  # of the time
_LEAST_SURVEY = 200  # speaking times
_ENOUGH_SURVEY = 200_000
_ENDLESS = 2**52  # a gap in which a packet is sure to arrive
_NEWEST, _KEPT, _SILENCE, _LAST = range(4)  # a walk's state; see `_walk`


class Steps(NamedTuple):
    """The envelope at some speaking times in a row. The first four make `Buffers`."""

    entries: Ints  # the path, newest first
    starts: Ints
    lengths: Ints
    silences: Ints
    shifts: Ints  # how far the entries have moved since the speaking time before
    kept_before: Ints  # how many entries the envelope kept at that time
    gaps: Ints  # the slots since that time


@inlined
def _level_after(laws: Laws, counter: np.uint64, last: int, slots: int) -> tuple[np.uint64, int]:
    """The level `slots` slots after one of level `last`, by a draw for each binary digit."""
    power = 0
    while slots:
        if slots & 1:
            counter, last = draw_level(laws.level_cdf, counter, last, power)
        slots >>= 1
        power += 1
    return counter, last


@inlined
def _real_level(laws: Laws, counter: np.uint64) -> tuple[np.uint64, int]:
    """A level of an independent source, given that it is not the lowest."""
    counter, draw = uniform(counter)
    cdf = laws.level_cdf[0, 0]
    level = 2
    while cdf[0] + draw * (1 - cdf[0]) >= cdf[level - 1]:
        level += 1
    return counter, level


@kernel
def _walk(
    laws: Laws,
    entry_info: EntryInfo,
    size: int,
    most_drawn: int,
    gaps: Ints,
    state: Ints,
    stream: Array,
    steps: Steps,
) -> None:
    """Put each gap's entries in front of the path, and move the envelope.

    `state` is where the newest entry is, how many the envelope keeps, the silence since that entry,
    and the source's last level. Only the last `most_drawn` slots of a gap are drawn.
    """
    newest = state[_NEWEST]
    kept = state[_KEPT]
    silence = state[_SILENCE]
    last = state[_LAST]
    slots = steps.entries
    counter = stream[0]
    log_silent = np.log(laws.level_cdf[0, 0, 0])
    for step in range(len(gaps)):
        fresh = gaps[step]
        empty = 0
        if entry_info.sporadic:
            # Independent slots, drawn newest first: a silence, a packet, the rest.
            counter, draw = uniform(counter)
            quiet = int(min(np.log(1 - draw) / log_silent, fresh))
            fresh -= quiet
            empty, silence = (min(silence, size), quiet) if fresh else (0, silence + quiet)
        for _ in range(empty):
            newest -= 1
            slots[newest] = 0
        if fresh > most_drawn and not entry_info.sporadic:
            counter, last = _level_after(laws, counter, last, fresh - most_drawn)
        fresh = min(fresh, most_drawn)
        for _ in range(fresh):
            counter, last = draw_level(laws.level_cdf, counter, last, 0)
            newest -= 1
            slots[newest] = last - entry_info.sporadic
        if entry_info.sporadic and fresh:
            counter, last = _real_level(laws, counter)
            slots[newest] = last - 1
        steps.kept_before[step] = kept
        length = min(kept + empty + fresh, size)
        kept = max(length - 1, 0)
        while kept and kept >= entry_info.useful_below[slots[newest + kept]]:
            kept -= 1
        steps.starts[step] = newest
        steps.lengths[step] = length
        steps.shifts[step] = empty + fresh
        steps.silences[step] = silence
    state[_NEWEST] = newest
    state[_KEPT] = kept
    state[_SILENCE] = silence
    state[_LAST] = last
    stream[0] = counter


class Path:
    """A path of a packet or sporadic problem with a buffer of `size`. Its source is stationary."""

    def __init__(
        self, problem: Problem, laws: Laws, size: int, generator: np.random.Generator
    ) -> None:
        self._laws = laws
        self._entry_info = EntryInfo.of(problem)
        self._size = size
        self._stream = new_counters(generator, 1)
        self._state = np.zeros(4, np.int64)
        self._slots = np.zeros(size, np.int64)
        # One long gap fills the buffer. A sporadic window ends at a packet, however old.
        self.walk(np.array([_ENDLESS if self._entry_info.sporadic else size]))
        self.chunk = max(1, int(_CHUNK_SLOTS / min(problem.mean_gap, size)))
        """A good number of gaps to give at a time."""

    def walk(self, gaps: Ints, *, every_slot: bool = False) -> Steps:
        """Pass these gaps.

        With `every_slot`, the path also holds the slots of a long gap that no buffer reaches, and
        each shift is its whole gap. For a sporadic source, a shift leaves out the silence at the
        gap's end, and counts the one before the gap.
        """
        state = self._state
        size = self._size
        most_drawn = _ENDLESS if every_slot else size
        room = (1 + self._entry_info.sporadic) * (size + int(np.minimum(gaps, most_drawn).sum()))
        held = self._slots[state[_NEWEST] :][:size]
        self._slots = np.empty(room + size, np.int64)
        self._slots[room:] = held
        state[_NEWEST] = room
        starts, lengths, silences, shifts, kept_before = np.empty((5, len(gaps)), np.int64)
        steps = Steps(self._slots, starts, lengths, silences, shifts, kept_before, gaps)
        _walk(self._laws, self._entry_info, size, most_drawn, gaps, state, self._stream, steps)
        return steps

    def skip(self, gaps: GapStream, steps: int) -> Ints:
        """Pass this many speaking times; at each, how many slots the envelope spans."""
        spans = [np.zeros(0, np.int64)]
        for done in range(0, steps, self.chunk):
            walked = self.walk(gaps.draw(min(self.chunk, steps - done)))
            spans.append((walked.lengths + walked.silences) * (walked.lengths > 0))
        return np.concatenate(spans)

    def full_buffers(self, count: int) -> Ints:
        """Default observations of the last `size` slots, at times far enough apart to differ."""
        steps = self.walk(np.full(count, self._size))
        buffers: Ints = steps.entries[steps.starts[:, None] + np.arange(self._size)]
        if self._entry_info.sporadic:
            return np.column_stack([buffers, np.zeros_like(steps.silences)])
        return buffers


@dataclass(frozen=True)
class Envelope:
    """What one path shows of the envelope, for planning the work. No bound depends on it."""

    spans: Ints  # in slots, at each speaking time once the full buffer of the start has drained
    burn_in: int  # speaking times that are ample for it to drain

    @classmethod
    def survey(cls, problem: Problem, budget: Budget, generator: np.random.Generator) -> "Envelope":
        size = useful_size(problem)
        each = seconds_per_gap(problem)
        steps = int(
            np.clip(_SURVEY_SHARE * budget.left / each, _LEAST_SURVEY, _ENOUGH_SURVEY + 4 * size)
        )
        budget.charge(steps * each)
        path = Path(problem, laws_of(problem), size, generator)
        spans = path.skip(GapStream(problem.gap_law, generator), steps)
        drained = int((spans <= np.median(spans[steps // 2 :])).argmax())
        if np.median(spans[steps // 2 :]) > size / 2:  # it stays nearly full, so waiting is no use
            return cls(spans, 0)
        return cls(spans[drained:], 2 * drained)


def seconds_per_gap(problem: Problem) -> float:
    """The nominal time to draw one gap and its slots."""
    slots = min(problem.mean_gap, useful_size(problem))
    per_slot = nominal_costs.PATH_SLOT + nominal_costs.PATH_SLOT_PER_LEVEL * len(problem.values)
    return nominal_costs.PATH_SPEAKING_TIME + slots * per_slot
