"""One table of δ by (count, age), with its exact G, and reading buffers in it."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid
from agedist_baselines.approximate.count_age.look_ahead import Passes, look_ahead
from agedist_baselines.approximate.count_age.regression import cell_means, moments_of
from agedist_baselines.values.suffix_values import Buffers, Layout, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned

Scratch = tuple[Floats, Ints]
"""Room for one word's features, and for two numbers about each packet of a buffer."""


class Reading(NamedTuple):
    """A table as `read_table` needs it."""

    numbers: Floats  # flat [group, context, cell, feature, δ or G]
    groups: Ints  # by entry
    offsets: Floats  # by entry: how far v/μ lies above its group's mean
    highest: Ints  # [age, group]: past this count, δ and G are zero
    fades: Floats  # [age, feature]: what is left of a packet's part in the feature
    after_silence: Floats  # [slots, feature]: the features of a tail that is silent


@inlined
def read_table(
    grid: Grid,
    table: Reading,
    buffers: Buffers,
    terms: Terms,
    clear: bool,
    scratch: Scratch,
) -> None:
    """Reading a cell is a miss in the cache, so each row is passed three times."""
    (entries, starts, lengths, silences), (deltas, aheads), numbers = buffers, terms, table.numbers
    features, found = scratch
    ages, cells, columns = len(grid.lowest), grid.starts[-1], table.fades.shape[1]
    for row, start in enumerate(starts):
        # List the packets that count, with no branch that chance decides.
        silence, count, listed = silences[row], 0, 0
        for place in range(lengths[row]):
            at = unsigned(place)
            if clear:
                deltas[row, at] = aheads[row, at] = 0.0
            if place >= ages or count > grid.caps[at]:
                lengths[row] = place + 1
                break
            group = table.groups[unsigned(entries[unsigned(start + place)])]
            found[unsigned(listed), 0], found[unsigned(listed), 1] = place, count
            listed += ((group > 0) | (place + silence == 0)) & (place + silence < ages)
            count += grid.weights[unsigned(group)]

        # Fetch each one's first and last number, in a loop so short that the misses overlap.
        last = grid.context[table.groups[entries[start]]]
        for packet in range(unsigned(listed)):
            at, age = unsigned(found[packet, 0]), unsigned(found[packet, 0] + silence)
            entry = unsigned(entries[unsigned(start) + at])
            group, cell = (
                table.groups[entry],
                grid.starts[age] + found[packet, 1] - grid.lowest[age],
            )
            known = (grid.starts[age] <= cell) & (
                found[packet, 1] <= table.highest[age, unsigned(group)]
            )
            first = (
                2 * columns * ((group * len(grid.transition) + last) * cells + cell)
                if known
                else len(numbers) - 2 * columns
            )
            found[packet, 1] = first
            deltas[row, at] += numbers[unsigned(first)]
            aheads[row, at] += numbers[unsigned(first + 2 * columns - 1)] * table.offsets[entry]

        for i in range(unsigned(columns)):
            features[i] = table.after_silence[unsigned(min(silence, ages - 1)), i]
        for packet in range(unsigned(listed)):
            at, age = unsigned(found[packet, 0]), unsigned(found[packet, 0] + silence)
            entry, first = unsigned(entries[unsigned(start) + at]), found[packet, 1]
            group = unsigned(table.groups[entry])
            delta = numbers[unsigned(first + 2 * columns - 2)] * table.offsets[entry]
            ahead, feature = numbers[unsigned(first + 1)], 1
            while feature < columns:
                own = unsigned(feature)
                delta += numbers[unsigned(first + 2 * feature)] * features[own]
                ahead += numbers[unsigned(first + 2 * feature + 1)] * features[own]
                features[own] += grid.adds[group, own] * table.fades[age, own]
                feature += 1
            deltas[row, at] += delta
            aheads[row, at] += ahead


@kernel
def _read_terms(
    grid: Grid, table: Reading, buffers: Buffers, terms: Terms, clear: bool, scratch: Scratch
) -> None:
    read_table(grid, table, buffers, terms, clear, scratch)


def group_worth(problem: Problem, group: Ints) -> tuple[Floats, Floats]:
    """The mean of v/μ in each group, and how far above its group's mean each level is."""
    worth, probs = np.array(problem.values) / problem.mean_gap, problem.level_probs
    if group[-1] == len(group) - 1:
        return worth, 0 * worth
    means = np.bincount(group, probs * worth) / np.bincount(group, probs)
    return means, worth - means[group]


class Table:
    """δ is linear in the features within each cell of `grid`, and zero outside it.

    Where levels share a group, a last feature may be how far the oldest packet's own v/μ lies above
    its group's mean.
    """

    def __init__(self, problem: Problem, group: Ints, grid: Grid, delta: Floats) -> None:
        self.grid, ahead = grid, np.zeros(grid.shape)
        look_ahead(grid, Passes.exact(problem.gap_law, grid.ages), delta, ahead)
        # A word's coefficients lie side by side, since reading them is a miss in the cache.
        numbers = np.zeros(2 * (delta.size + grid.shape[2]))  # and last, the zeros of no cell
        self._entries = numbers[: 2 * delta.size].reshape(*delta.swapaxes(2, 3).shape, 2)
        self._entries[..., 0], self._entries[..., 1] = delta.swapaxes(2, 3), ahead.swapaxes(2, 3)

        first_moments = moments_of(grid, 1)[:, :, :, 0]
        self.mean_ahead = cell_means(grid, first_moments, ahead)
        probs = first_moments[grid.context, :, 0]
        by_cell = (cell_means(grid, first_moments, delta) * probs).sum(axis=1)
        by_age = np.add.reduceat(np.transpose(by_cell), grid.starts[:-1])[:, group]
        self.mass = np.vstack([np.zeros(len(group)), by_age])
        """As `SuffixValues` takes it."""

        layout = Layout.of(problem)
        by_entry = layout.by_entry(group), layout.by_entry(group_worth(problem, group)[1])
        used = self._entries.reshape(*delta.shape[:2], grid.cells, -1).any(axis=(1, 3))
        highest = np.maximum.reduceat(
            np.where(used, grid.cell_counts, -1), grid.starts[:-1], axis=1
        )
        faded = grid.keeps[0] ** np.arange(grid.ages)[:, None]
        after_silence = (np.cumsum(faded, axis=0) - faded) * grid.adds[0]
        self.reading = Reading(
            numbers, *by_entry, np.ascontiguousarray(highest.T), faded, after_silence
        )

    @property
    def delta(self) -> Floats:
        return self._entries[..., 0].swapaxes(2, 3)

    def read(self, buffers: Buffers, terms: Terms, clear: bool) -> None:
        """As `SuffixValues.read_terms`, but adding to `terms` unless told to `clear` them first."""
        scratch = np.empty(self.grid.shape[2]), np.empty((terms[0].shape[1], 2), np.int64)
        _read_terms(self.grid, self.reading, buffers, terms, clear, scratch)
