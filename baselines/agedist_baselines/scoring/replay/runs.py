"""Running a policy along a recording, in few calls.

A call for each speaking time would be slow. But all that one speaking time hands to the next is the
number of packets kept. So the recording is cut into stretches that are run side by side, each on
the guess that it starts with an empty buffer. Each then goes on into the next stretch, correcting
it, until it meets a buffer that was already tried there. What remains is the one true run.

A *turn* is the index of a speaking time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from agedist_baselines.sampling.chains import AnyPolicy, ask, stepper
from agedist_baselines.scoring.randomness import (
    Randomness,
    RandomnessProbe,
    asked_buffers,
    is_random,
)
from agedist_baselines.scoring.replay.trace_arrays import TraceArrays, buffers_at
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.support.arrays import Ints

_BATCH_ENTRIES = 2**16  # of one call: enough to hide its overhead, and still in the cache
_LEAST_BATCH = 16  # buffers, however long they are
_LEAST_STRETCH = 64  # speaking times; runs mostly meet within a few
_MOST_STRETCHES = 4  # stretches that a run may cross before the guesses count as useless
_LISTED_SIZE = 32  # up to this K, asking about every length is quicker than a call for each time
_UNTRIED = 0  # no buffer has this length

Advance = Callable[[float], None]


@dataclass(frozen=True)
class _Sender:
    """A plain policy with a buffer of the problem's size."""

    policy: Callable[[Ints], Ints]
    problem: Problem
    arrays: TraceArrays

    @property
    def batch(self) -> int:
        """The number of buffers in one call of the policy."""
        return max(_LEAST_BATCH, _BATCH_ENTRIES // self.problem.buffer_size)

    def ages(self, slots: Ints, lengths: Ints) -> Ints:
        """The age of what it sends from the buffers of `lengths` at `slots`."""
        observations = buffers_at(self.arrays, slots, lengths, self.problem.buffer_size)
        return ask(self.policy, observations, self.problem)


class _Run:
    """The buffer length last tried at each speaking time, and the age sent from it."""

    def __init__(self, sender: _Sender) -> None:
        self.sender = sender
        self.times = sender.arrays.times
        self.size = sender.problem.buffer_size
        self.gaps = np.diff(self.times, prepend=-1)
        self.lengths = np.full(len(self.times), _UNTRIED)
        self.ages = np.zeros(len(self.times) + 1, np.int64)  # the last stands before the first

    def true_lengths(self, turns: Ints) -> Ints:
        """The lengths that the turns before give: sending age a keeps a, and arrivals add more."""
        return np.asarray(np.minimum(self.ages[turns - 1] + self.gaps[turns], self.size))

    def outdated(self, turns: Ints) -> Ints:
        """Those of `turns` that were last tried with another length, or never."""
        return np.extract(self.lengths[turns] != self.true_lengths(turns), turns)

    def _ask(self, turns: Ints) -> None:
        self.lengths[turns] = self.true_lengths(turns)
        self.ages[turns] = self.sender.ages(self.times[turns], self.lengths[turns])

    def side_by_side(self, advance: Advance) -> Ints:
        """Run all stretches at once. Returns the next turn of each that has met no other."""
        count = len(self.times)
        stretch = max(_LEAST_STRETCH, math.ceil(count / self.sender.batch))
        turns: Ints = np.arange(0, count, stretch)
        for step in range(_MOST_STRETCHES * stretch):
            self._ask(turns)
            if step < stretch:
                advance(len(turns))
            turns = self.outdated(turns[turns < count - 1] + 1)
            if not len(turns):
                break
        return turns

    def follow_from(self, turn: int) -> None:
        """Follow the true run from `turn` until it meets the one that was tried."""
        correct = self._correct_block if self.size <= _LISTED_SIZE else self._correct_one
        while turn < len(self.times) and len(self.outdated(np.array([turn]))):
            turn = correct(turn)

    def _correct_one(self, turn: int) -> int:
        """Correct one turn, and return the next."""
        self._ask(np.array([turn]))
        return turn + 1

    def _correct_block(self, first: int) -> int:
        """Correct many turns, asking at once about every length that each can have."""
        stop = min(first + self.sender.batch // self.size, len(self.times))
        slots = self.times[first:stop]
        gaps = self.gaps[first:stop]
        lengths = np.arange(self.size + 1)
        holds_arrivals = lengths >= np.minimum(gaps, self.size)[:, None]
        within_recording = lengths <= slots[:, None] + 1
        possible = holds_arrivals & within_recording
        rows, asked = np.nonzero(possible)
        answers = np.zeros(possible.shape, np.int64)
        answers[rows, asked] = self.sender.ages(slots[rows], asked)
        age = int(self.ages[first - 1])
        for row, gap in enumerate(gaps.tolist()):
            length = min(age + gap, self.size)
            age = answers.item(row, length)
            self.lengths[first + row] = length
            self.ages[first + row] = age
        return stop


def run_without_memory(policy: AnyPolicy, problem: Problem, arrays: TraceArrays) -> Ints:
    """The run of a policy that sees only the present buffer.

    If it draws for each row, its run is a fair sample, since no answer is kept or dropped for what
    it was. A draw for a whole call would be shared by speaking times that should not share one.
    """
    run = _Run(_Sender(stepper(policy, 1), problem, arrays))
    with task("Replaying", len(arrays.times)) as advance:
        for turn in run.side_by_side(advance).tolist():
            run.follow_from(turn)
    return arrays.times - run.ages[:-1]


def randomness_along(
    policy: AnyPolicy, problem: Problem, arrays: TraceArrays, sent: Ints
) -> Randomness:
    """What a policy without memory shows when it is asked again about the buffers of its run."""
    sender = _Sender(stepper(policy, 1), problem, arrays)
    times = arrays.times
    lengths = np.minimum(times - np.append(-1, sent[:-1]), problem.buffer_size)

    ages = times - sent
    spaced = np.linspace(0, len(times), asked_buffers(problem), endpoint=False).astype(np.int64)
    met = buffers_at(arrays, times[spaced], lengths[spaced], problem.buffer_size)
    with task("Checking that the policy is not random", len(times)) as advance:
        found = RandomnessProbe(policy, problem, met).randomness()
        if found is not Randomness.NONE:
            return found
        # Chance may also be used in a few buffers only, so every choice is made once more.
        for first in range(0, len(times), sender.batch):
            turns = slice(first, first + sender.batch)
            if is_random(partial(sender.ages, times[turns], lengths[turns]), ages[turns]):
                return Randomness.BY_ROW
            advance(sender.batch)
    return Randomness.NONE


def run_call_by_call(
    policy: AnyPolicy, problem: Problem, arrays: TraceArrays, each_slot: bool
) -> Ints:
    """The run of any policy, a call at a time. With `each_slot` it sees the erased slots too."""
    sender = _Sender(stepper(policy, 1), problem, arrays)
    sent = []
    last_sent = -1
    last_time = -1
    with task("Replaying", len(arrays.times)) as advance:
        for time in arrays.times.tolist():
            for slot in range(last_time + 1 if each_slot else time, time + 1):
                length = min(slot - last_sent, problem.buffer_size)
                age = int(sender.ages(np.array([slot]), np.array([length]))[0])
            last_sent = time - age
            last_time = time
            sent.append(last_sent)
            advance(1)
    return np.array(sent)
