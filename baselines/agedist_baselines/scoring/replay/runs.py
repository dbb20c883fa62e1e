"""Running a policy along a recording, in few calls.

All that one speaking time hands to the next is the number of packets kept. So many stretches are
run side by side, each from an empty buffer, and each goes on into the next until its buffers are
the ones already tried there. What remains is the one true run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from agedist_baselines.sampling.chains import AnyPolicy, ask, stepper
from agedist_baselines.scoring.probes import is_random
from agedist_baselines.scoring.replay.history import History, buffers_at
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.support.arrays import Ints

_BATCH_ENTRIES = 2**16  # of one call: enough to hide its overhead, and still in the cache
_LEAST_BATCH = 16  # buffers, however long they are
_LEAST_STRETCH = 64  # speaking times; runs mostly meet within a few
_PATIENCE = 4  # stretches that a run may cross before the guesses count as useless
_LISTED_SIZE = 32  # up to this K, asking about every length is quicker than a call for each time
_LEAST_CHECKS = 2**12  # choices asked again: on a short recording, chance could repeat them once
_UNTRIED = 0  # no buffer has this length

Advance = Callable[[float], None]


@dataclass(frozen=True)
class _Sender:
    """A plain policy with a buffer of the problem's size."""

    policy: Callable[[Ints], Ints]
    problem: Problem
    history: History

    @property
    def batch(self) -> int:
        return max(_LEAST_BATCH, _BATCH_ENTRIES // self.problem.buffer_size)

    def ages(self, slots: Ints, lengths: Ints) -> Ints:
        """The age of what it sends from the buffers of `lengths` at `slots`."""
        observations = buffers_at(self.history, slots, lengths, self.problem.buffer_size)
        return ask(self.policy, observations, self.problem)


class _Run:
    """The buffer length last tried at each speaking time, and the age sent from it."""

    def __init__(self, sender: _Sender) -> None:
        self.sender = sender
        self.times = sender.history.times
        self.size = sender.problem.buffer_size
        self.gaps = np.diff(self.times, prepend=-1)
        self.lengths = np.full(len(self.times), _UNTRIED)
        self.ages = np.zeros(len(self.times) + 1, np.int64)  # the last stands before the first

    def due_lengths(self, turns: Ints) -> Ints:
        """Sending age a keeps a packets, and the gap adds its own."""
        return np.asarray(np.minimum(self.ages[turns - 1] + self.gaps[turns], self.size))

    def stale(self, turns: Ints) -> Ints:
        return np.extract(self.lengths[turns] != self.due_lengths(turns), turns)

    def side_by_side(self, advance: Advance) -> Ints:
        """Run the stretches; where those that met no other have come to."""
        count = len(self.times)
        stretch = max(_LEAST_STRETCH, -(-count // self.sender.batch))
        turns: Ints = np.arange(0, count, stretch)
        for step in range(_PATIENCE * stretch):
            self.lengths[turns] = self.due_lengths(turns)
            self.ages[turns] = self.sender.ages(self.times[turns], self.lengths[turns])
            advance(len(turns) * (step < stretch))
            turns = self.stale(turns[turns < count - 1] + 1)
            if not len(turns):
                break
        return turns

    def alone(self, turn: int) -> None:
        """Follow the true run from `turn` until it meets the one that was tried."""
        mend = self._mend_block if self.size <= _LISTED_SIZE else self._mend_one
        while turn < len(self.times) and len(self.stale(np.array([turn]))):
            turn = mend(turn)

    def _mend_one(self, turn: int) -> int:
        turns = np.array([turn])
        self.lengths[turns] = self.due_lengths(turns)
        self.ages[turns] = self.sender.ages(self.times[turns], self.lengths[turns])
        return turn + 1

    def _mend_block(self, first: int) -> int:
        """Ask at once about every length that the next speaking times can have."""
        stop = min(first + self.sender.batch // self.size, len(self.times))
        slots = self.times[first:stop]
        gaps = self.gaps[first:stop]
        lengths = np.arange(self.size + 1)
        possible = (lengths >= np.minimum(gaps, self.size)[:, None]) & (
            lengths <= slots[:, None] + 1
        )
        rows, asked = np.nonzero(possible)
        answers = np.zeros(possible.shape, np.int64)
        answers[rows, asked] = self.sender.ages(slots[rows], asked)
        age = int(self.ages[first - 1])
        for row, gap in enumerate(gaps.tolist()):
            self.lengths[first + row] = length = min(age + gap, self.size)
            self.ages[first + row] = age = answers.item(row, length)
        return stop


def run_without_memory(policy: AnyPolicy, problem: Problem, history: History) -> Ints:
    """The slot of the packet sent at each speaking time.

    A random policy's run is a fair sample, since no answer is kept or dropped for what it was.
    """
    run = _Run(_Sender(stepper(policy, 1), problem, history))
    with task("Replaying", len(history.times)) as advance:
        for turn in run.side_by_side(advance).tolist():
            run.alone(turn)
    return history.times - run.ages[:-1]


def repeats(policy: AnyPolicy, problem: Problem, history: History, sent: Ints) -> bool:
    """Whether a policy without memory makes every choice of its run again."""
    sender = _Sender(stepper(policy, 1), problem, history)
    times = history.times
    lengths = np.minimum(times - np.append(-1, sent[:-1]), problem.buffer_size)
    turns = np.arange(max(len(times), _LEAST_CHECKS)) % len(times)
    with task("Checking that the policy is not random", len(turns)) as advance:
        for first in range(0, len(turns), sender.batch):
            batch = turns[first : first + sender.batch]
            ask_again = partial(sender.ages, times[batch], lengths[batch])
            if is_random(ask_again, times[batch] - sent[batch]):
                return False
            advance(sender.batch)
    return True


def run_with_memory(policy: AnyPolicy, problem: Problem, history: History, each_slot: bool) -> Ints:
    """The run of one chain, step by step. With `each_slot` the policy sees erased slots too."""
    sender = _Sender(stepper(policy, 1), problem, history)
    sent = []
    last_sent = -1
    last_time = -1
    with task("Replaying", len(history.times)) as advance:
        for time in history.times.tolist():
            for slot in range(last_time + 1 if each_slot else time, time + 1):
                length = min(slot - last_sent, problem.buffer_size)
                age = int(sender.ages(np.array([slot]), np.array([length]))[0])
            last_sent = time - age
            last_time = time
            sent.append(last_sent)
            advance(1)
    return np.array(sent)
