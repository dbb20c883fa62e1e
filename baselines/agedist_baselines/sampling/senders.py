"""The two senders on one path: a clairvoyant who knows all of it, and the greedy policy of f."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.values.suffix_values import Buffers, Layout, Terms
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, unsigned

FORESEEN, REGRET, AGE = range(3)  # the sums over a stretch of the path
_HELD, _KEPT = range(2)


class Block(NamedTuple):
    """Speaking times in a row."""

    shown: Buffers  # the envelope, as far as f reads it and one entry further
    lengths: Ints  # of the whole envelope
    shifts: Ints
    kept_before: Ints  # the most that a sender kept at the speaking time before, as far as f reads


class Senders(NamedTuple):
    """Their rules, and where they stand on the path."""

    layout: Layout
    sent_below: Ints  # as in `SuffixValues`; empty to leave the greedy policy out
    reach: int
    tie: float
    best: Floats  # as in `_foresee`
    totals: Floats
    entries: Ints  # how many the clairvoyant may hold, and how many the policy keeps

    @classmethod
    def at_start(cls, problem: Problem, sent_below: Ints | None, reach: int) -> "Senders":
        best, totals = np.zeros((2, reach + 2))
        limits = np.zeros(0, np.int64) if sent_below is None else sent_below
        tie = TIE * cost_unit(problem)
        return cls(Layout.of(problem), limits, reach, tie, best, totals, np.array([reach + 1, 0]))

    def take_lead(self) -> float:
        """The clairvoyant's best sum of Q − f. It becomes 0, where floats are finest."""
        lead = float(max(self.best[: self.entries[_HELD]].max(), self.best[-1]))
        self.best[:] -= lead
        return lead


@inlined
def _foresee(
    layout: Layout,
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
        buffer, delta, ahead = block.shown.entries[start:], terms[0][row], terms[1][row]
        length, shift = block.shown.lengths[row], block.shifts[row]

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
            kept, at = entries - shift, unsigned(entries)
            totals[at] = best[unsigned(kept)] - value if 0 <= kept < held else -np.inf
            value += delta[at]
            future += ahead[at]

        # Sending entry a takes a buffer of over a entries, and keeps a.
        reachable, held, best[-1] = longest - value, length, -np.inf
        if length < block.lengths[row]:
            held -= 1
            best[-1] = reachable + layout.worth[-1] - layout.eta * held + future
            reachable = max(reachable, totals[held])
        for step in range(held):
            age = held - 1 - step
            at, entry = unsigned(age), unsigned(buffer[unsigned(age)])
            future -= ahead[at]
            total = reachable + (layout.worth[entry] - layout.eta * age + future)
            best[at] = total if (age < layout.useful_below[entry]) | (age == 0) else -np.inf
            reachable = max(reachable, totals[at])
        # An empty window idles, for nothing.
        idle = totals[0] if length else longest
        best[0], held = max(best[0], idle) if held else idle, max(held, 1)
    return held


@inlined
def _act(
    layout: Layout,
    sent_below: Ints,
    reach: int,
    tie: float,
    block: Block,
    terms: Terms,
    residuals: Floats,
    kept: int,
    sums: Floats,
) -> int:
    """Run the greedy policy, adding up its f − Q and its ages; the entries that it then keeps."""
    for row, start in enumerate(block.shown.starts):
        buffer, delta, ahead = block.shown.entries[start:], terms[0][row], terms[1][row]
        if len(residuals):
            sums[REGRET] -= residuals[row, min(kept, block.kept_before[row])]
        length = min(kept + block.shifts[row], block.shown.lengths[row], reach)
        value, future, kept, best = 0.0, 0.0, 0, layout.worth[buffer[0]] * (length > 0)
        for age in range(length):
            at, entry = unsigned(age), unsigned(buffer[unsigned(age)])
            total = layout.worth[entry] - layout.eta * age + future
            better = (total > best + tie) & (age < sent_below[entry])
            best, kept = (total, age) if better else (best, kept)
            value, future = value + delta[at], future + ahead[at]
        sums[REGRET] += value - best
        sums[AGE] += kept
    return kept


@inlined
def speak(senders: Senders, block: Block, terms: Terms, residuals: Floats, sums: Floats) -> None:
    """Move both senders over these speaking times.

    `residuals` is as `Penalty.read_residuals` writes it, and has no rows if there are none.
    """
    layout, sent_below, reach, tie, best, totals, entries = senders
    entries[_HELD] = _foresee(layout, block, terms, residuals, best, totals, entries[_HELD])
    if len(sent_below):
        entries[_KEPT] = _act(
            layout, sent_below, reach, tie, block, terms, residuals, entries[_KEPT], sums
        )
