"""The senders on one path: a clairvoyant who knows all of it, and the greedy policy of f."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agedist_baselines.values.suffix_values import Buffers, EntryInfo, Terms
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, unsigned

REGRET, AGE = range(2)  # a greedy sender's sums over a stretch of the path


class Block(NamedTuple):
    """Speaking times in a row."""

    shown: Buffers  # the envelope, as far as f reads it and one entry further
    lengths: Ints  # of the whole envelope
    shifts: Ints
    kept_before: Ints  # the most that a sender kept at the speaking time before, as far as f reads
    gaps: Ints  # the slots since that time


class Senders(NamedTuple):
    """The senders' rules, and where they stand on the path.

    There is one clairvoyant, and any number of greedy senders that differ only in their start.
    """

    entry_info: EntryInfo
    sent_below: Ints  # as in `SuffixValues`; empty to leave the greedy senders out
    reach: int
    tie: float
    best: Floats  # as in `_foresee`; empty to leave the clairvoyant out
    totals: Floats  # scratch space for `_foresee`
    held: Ints  # its one number is how many entries the clairvoyant may hold
    kept: Ints  # by greedy sender: how many entries it kept at the last speaking time
    kept_values: Floats  # by greedy sender: F of those entries

    @classmethod
    def at_start(
        cls, problem: Problem, sent_below: Ints | None, reach: int, kept: Sequence[int] = (0,)
    ) -> "Senders":
        """A clairvoyant who may pick any buffer, and a greedy sender for each of `kept`."""
        return cls(
            entry_info=EntryInfo.of(problem),
            sent_below=np.zeros(0, np.int64) if sent_below is None else sent_below,
            reach=reach,
            tie=TIE * cost_unit(problem),
            best=np.zeros(reach + 2),
            totals=np.zeros(reach + 2),
            held=np.array([reach + 1]),
            kept=np.array(kept, np.int64),
            kept_values=np.zeros(len(kept)),
        )

    def without_clairvoyant(self) -> "Senders":
        """The same greedy senders, not copies. Moving them leaves the clairvoyant where it is."""
        return self._replace(best=np.zeros(0))

    def take_lead(self) -> float:
        """The clairvoyant's best sum of Q − f. It becomes 0, where floats are finest."""
        if not len(self.best):
            return 0.0
        lead = float(max(self.best[: self.held[0]].max(), self.best[-1]))
        self.best[:] -= lead
        return lead


@inlined
def _foresee(
    entry_info: EntryInfo,
    block: Block,
    terms: Terms,
    residuals: Floats,
    best: Floats,
    totals: Floats,
    held: int,
) -> int:
    """Carry `best[a]`, the largest sum of Q − f that keeps a entries, over some speaking times.

    Its first `held` entries count, and their number afterwards is returned. Where only part of
    the envelope is shown, the last entry stands for all the older ones too, which f does not read.
    It is granted a packet of the highest value, which can only lower the bound, and the sum that
    keeps it is `best[-1]`.
    """
    for row, start in enumerate(block.shown.starts):
        buffer = block.shown.entries[start:]
        delta = terms[0][row]
        ahead = terms[1][row]
        length = block.shown.lengths[row]
        shift = block.shifts[row]

        if len(residuals):
            most = block.kept_before[row]
            for kept in range(held):
                best[kept] += residuals[row, min(kept, most)]
            best[-1] += residuals[row, most]

        # totals[n]: the best sum so far that now has a buffer of n entries, less its f.
        longest = best[-1]
        for kept in range(max(0, length - shift), held):
            longest = max(longest, best[kept])
        value = future = 0.0
        for entries in range(length):
            kept = entries - shift
            at = unsigned(entries)
            totals[at] = best[unsigned(kept)] - value if 0 <= kept < held else -np.inf
            value += delta[at]
            future += ahead[at]

        # Sending entry a takes a buffer of over a entries, and keeps a.
        reachable = longest - value
        held = length
        best[-1] = -np.inf
        if length < block.lengths[row]:
            held -= 1
            best[-1] = reachable + entry_info.rewards[-1] - entry_info.eta * held + future
            reachable = max(reachable, totals[held])
        for step in range(held):
            age = held - 1 - step
            at = unsigned(age)
            entry = unsigned(buffer[unsigned(age)])
            future -= ahead[at]
            total = reachable + (entry_info.rewards[entry] - entry_info.eta * age + future)
            best[at] = total if (age < entry_info.useful_below[entry]) | (age == 0) else -np.inf
            reachable = max(reachable, totals[at])
        # An empty window idles, for nothing.
        idle = totals[0] if length else longest
        best[0] = max(best[0], idle) if held else idle
        held = max(held, 1)
    return held


@inlined
def _act(
    senders: Senders, sender: int, block: Block, terms: Terms, residuals: Floats, sums: Floats
) -> None:
    """Move one greedy sender, and add its f − Q and its ages to its row of `sums`."""
    entry_info = senders.entry_info
    kept = senders.kept[sender]
    for row, start in enumerate(block.shown.starts):
        buffer = block.shown.entries[start:]
        delta = terms[0][row]
        ahead = terms[1][row]
        if len(residuals):
            sums[sender, REGRET] -= residuals[row, min(kept, block.kept_before[row])]
        length = min(kept + block.shifts[row], block.shown.lengths[row], senders.reach)

        value = 0.0  # f of the entries so far
        future = 0.0  # F of them
        best = entry_info.rewards[buffer[0]] * (length > 0)
        kept = 0
        for age in range(length):
            at = unsigned(age)
            entry = unsigned(buffer[at])
            total = entry_info.rewards[entry] - entry_info.eta * age + future
            better = (total > best + senders.tie) & (age < senders.sent_below[entry])
            best, kept = (total, age) if better else (best, kept)
            value += delta[at]
            future += ahead[at]
        sums[sender, REGRET] += value - best
        sums[sender, AGE] += kept
        reward = entry_info.rewards[buffer[kept]] * (length > 0) - entry_info.eta * kept
        senders.kept_values[sender] = best - reward
    senders.kept[sender] = kept


@inlined
def speak(senders: Senders, block: Block, terms: Terms, residuals: Floats, sums: Floats) -> None:
    """Move all senders over these speaking times, and add to `sums[greedy sender, REGRET or AGE]`.

    `residuals` is as `Penalty.read_residuals` writes it, and has no rows if there are none.
    """
    if len(senders.best):
        senders.held[0] = _foresee(
            senders.entry_info,
            block,
            terms,
            residuals,
            senders.best,
            senders.totals,
            senders.held[0],
        )
    if len(senders.sent_below):
        for sender in range(len(senders.kept)):
            _act(senders, sender, block, terms, residuals, sums)
