"""The two senders on one path: a clairvoyant who knows all of it, and the greedy policy of f."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_baselines.sampling.paths import Path, Steps
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.values.suffix_values import Buffers, Layout, SuffixValues, Terms
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import kernel, unsigned

FORESEEN, REGRET, AGE = range(3)  # the sums over a stretch of the path
_BLOCK_ENTRIES = 2**15  # the terms of so many stay in the cache


@dataclass(frozen=True)
class Penalty:
    """An f for the clairvoyant, which reads no entry from `reach` on."""

    problem: Problem
    read_terms: Callable[[Buffers, Terms], None]
    base_cost: float
    reach: int
    sent_below: Ints | None = None
    """For its greedy policy, as in `SuffixValues`; None to leave that policy out."""

    @classmethod
    def of(cls, values: SuffixValues) -> "Penalty":
        return cls(
            values.problem, values.read_terms, values.base_cost, values.reach, values.sent_below
        )


class _Block(NamedTuple):
    """Speaking times in a row."""

    shown: Buffers  # the envelope, as far as f reads it and one entry further
    lengths: Ints  # of the whole envelope
    shifts: Ints


def _blocks(steps: Steps, penalty: Penalty, room: Floats) -> Iterator[tuple[_Block, Terms]]:
    """The steps with their terms, a few at a time so that those stay in the cache."""
    shown, first = np.minimum(steps.lengths, penalty.reach + 1), 0
    rows = max(1, _BLOCK_ENTRIES // int(shown.mean() + 1))
    while first < len(shown):
        checkpoint()
        width = max(1, shown[first : first + rows].max())
        part = slice(first, first + min(rows, room.shape[1] // width))
        buffers = Buffers(steps.entries, steps.starts[part], shown[part], steps.silences[part])
        deltas, aheads = room[:, : len(buffers.starts) * width].reshape(2, -1, width)
        penalty.read_terms(buffers, (deltas, aheads))
        yield _Block(buffers, steps.lengths[part], steps.shifts[part]), (deltas, aheads)
        first = part.stop


@kernel
def _foresee(
    layout: Layout, block: _Block, terms: Terms, best: Floats, totals: Floats, held: int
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


@kernel
def _act(
    layout: Layout,
    sent_below: Ints,
    reach: int,
    tie: float,
    block: _Block,
    terms: Terms,
    kept: int,
    sums: Floats,
) -> int:
    """Run the greedy policy, adding up its f − Q and its ages; the entries that it then keeps."""
    for row, start in enumerate(block.shown.starts):
        buffer, delta, ahead = block.shown.entries[start:], terms[0][row], terms[1][row]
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


def follow_path(
    penalty: Penalty,
    path: Path,
    gaps: GapStream,
    stretches: tuple[int, ...],
    advance: Callable[[float], None],
) -> Floats:
    """For each stretch of one path: the sums of the clairvoyant's f − Q, the policy's, and its age.

    The first stretch is the policy's warm-up, which the clairvoyant does without.
    """
    problem, reach = penalty.problem, penalty.reach
    layout, tie = Layout.of(problem), TIE * cost_unit(problem)
    (best, totals), held, kept = np.zeros((2, reach + 2)), reach + 1, 0
    sums, room = np.zeros((len(stretches), 3)), np.empty((2, 4 * _BLOCK_ENTRIES + reach))
    for stretch, count in enumerate(stretches):
        for done in range(0, count, path.chunk):
            steps = path.walk(gaps.draw(min(path.chunk, count - done)))
            for block, terms in _blocks(steps, penalty, room):
                held = _foresee(layout, block, terms, best, totals, held)
                if penalty.sent_below is not None:
                    kept = _act(
                        layout, penalty.sent_below, reach, tie, block, terms, kept, sums[stretch]
                    )
            leader = max(best[:held].max(), best[-1])  # sums stay near 0, where floats are finest
            best -= leader
            sums[stretch, FORESEEN] -= leader
            advance(min(path.chunk, count - done))
    return sums
