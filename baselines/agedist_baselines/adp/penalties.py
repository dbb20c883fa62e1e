"""The penalty for path relaxation that a user's W implies.

The bound holds if the penalty has mean zero for every real policy. With f the greedy value under
W, there are two ways to that. One takes the expectation of f over each whole interspeaking time,
and the other charges W's one-slot Bellman residual in every slot of the path.

Where the expectation over an interspeaking time has too many outcomes to list, it is sampled.
Charging each slot has no such noise, but it exposes W's errors between speaking times. It needs
geometric interspeaking times, or a W that reads `waited`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_baselines.adp.backups import Backup, SlotBackup, reward_offset, spread
from agedist_baselines.adp.prefixes import Prefixes, batches, windows_at
from agedist_baselines.adp.reading import best_of
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.senders import Block
from agedist_baselines.values.suffix_values import Buffers, Terms
from agedist_env import Problem
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import kernel


class _Slots(NamedTuple):
    """The window at the start of each slot that led up to a block's speaking times."""

    rows: Ints  # the speaking time that the slot led up to
    waited: Ints  # the slots since the speaking time before
    starts: Ints  # where the window is in the path's entries
    shifts: Ints  # how far its entries have moved since the speaking time before
    silences: Ints


@kernel
def _list_slots(block: Block, slots: _Slots) -> None:
    """Go through each interspeaking time, from the window at the speaking time before it."""
    slot = 0
    for row, start in enumerate(block.shown.starts):
        gap = block.gaps[row]
        first_start = start + block.shifts[row]
        # A sporadic path holds no entries for the empty slots after its newest packet.
        fresh = max(gap - block.shown.silences[row], 0)
        silence = block.shifts[row] - fresh if fresh else block.shown.silences[row] - gap
        newest = first_start
        for waited in range(gap):
            slots.rows[slot] = row
            slots.waited[slot] = waited
            slots.starts[slot] = newest
            slots.shifts[slot] = first_start - newest
            slots.silences[slot] = silence
            slot += 1
            place = start + fresh - 1 - waited
            if waited < fresh and block.shown.entries[place]:
                newest = place
                silence = 0
            else:
                silence += 1


def _choices(problem: Problem, windows: Ints, most_kept: Ints) -> Prefixes:
    """What a sender may keep of each window, by row and then by length.

    Where `most_kept` is past the end of the window, the whole window stands for all such choices.
    """
    size = problem.buffer_size
    whole = Prefixes.of_length(problem, windows, size).take(np.flatnonzero(most_kept >= size))
    choices = Prefixes.kept_by_useful_actions(problem, windows).plus(whole)
    return choices.take(np.argsort(choices.keys, kind="stable"))


def _write_increments(terms: Floats, held: Prefixes, values: Floats) -> None:
    """Make the sum of each row's first `held.lengths` terms equal `values`, which are in order."""
    increments = np.diff(values, prepend=0.0)
    starts_row = np.diff(held.rows, prepend=-1) > 0
    increments[starts_row] = values[starts_row]
    inside = (held.lengths > 0) & (held.lengths <= terms.shape[1])
    terms[:] = 0.0
    terms[held.rows[inside], held.lengths[inside] - 1] = increments[inside]


@dataclass(frozen=True)
class _UserPenalty:
    """Reads a user's W along a path, as `Penalty` asks."""

    backup: Backup

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        reader = self.backup.reader
        problem = reader.problem
        entries, starts, lengths, silences = buffers
        for part in batches(len(starts), problem.buffer_size):
            windows = windows_at(problem, entries, starts[part], lengths[part], silences[part])
            kept = _choices(problem, windows, lengths[part] - 1)
            kept_values = reader.keeping(kept)

            # f grows only at the entries that a useful action sends.
            is_action = kept.lengths < problem.buffer_size
            actions = kept.take(np.flatnonzero(is_action))
            held = actions._replace(lengths=actions.lengths + 1)
            _write_increments(terms[0][part], held, best_of(actions, kept_values[is_action], held))

            if not isinstance(self.backup, SlotBackup):
                kept_values = self.backup.backup(kept)
            _write_increments(terms[1][part], kept, kept_values)

    def read_residuals(self, block: Block, residuals: Floats) -> None:
        assert isinstance(self.backup, SlotBackup)
        problem = self.backup.reader.problem
        size = problem.buffer_size
        entries = block.shown.entries
        slots = _Slots(*np.empty((len(_Slots._fields), block.gaps.sum()), np.int64))
        _list_slots(block, slots)

        for part in batches(len(slots.rows), size):
            rows, waited, starts, shifts, silences = (column[part] for column in slots)

            # The choices at the speaking times before these slots...
            spoke = np.arange(rows[0], rows[-1] + 1)
            most_kept = block.kept_before[spoke]
            starts_before = block.shown.starts[spoke] + block.shifts[spoke]
            before = windows_at(problem, entries, starts_before, most_kept + 1, 0 * spoke)
            choices = _choices(problem, before, most_kept)

            # ...and what each of them has grown to in each slot.
            counts = np.bincount(choices.rows)
            own = rows - rows[0]
            slot_of, choice = spread((np.cumsum(counts) - counts)[own], counts[own])
            kept = choices.lengths[choice]
            windows = windows_at(problem, entries, starts, most_kept[own] + shifts, silences)
            held = Prefixes(problem, windows, slot_of, np.minimum(kept + shifts[slot_of], size))
            np.add.at(residuals, (rows[slot_of], kept), self.backup.slot_residuals(held, waited))
        residuals[:, size + 1 :] = residuals[:, size : size + 1]


def penalty_of(problem: Problem, backup: Backup) -> tuple[Penalty, float]:
    """The penalty, and the standard error of its `base_cost`.

    `problem` is the whole problem, of which W may read only the younger packets.
    """
    reading = _UserPenalty(backup)
    empty_value, stderr = backup.empty_value()
    penalty = Penalty(
        problem,
        reading.read_terms,
        base_cost=reward_offset(problem) - empty_value,
        reach=useful_size(problem),
        read_residuals=reading.read_residuals if isinstance(backup, SlotBackup) else None,
    )
    return penalty, stderr
