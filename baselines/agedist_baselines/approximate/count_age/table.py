"""One table of δ by (count, age), with its exact G, and reading buffers in it."""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.count_age.grid import Grid
from agedist_baselines.approximate.count_age.look_ahead import Passes, look_ahead
from agedist_baselines.approximate.count_age.regression import cell_means, moments_of
from agedist_baselines.values.suffix_values import Buffers, EntryInfo, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned

Scratch = tuple[Floats, Ints]
"""Room for one word's features, and for two numbers about each packet of a buffer."""


class Reading(NamedTuple):
    """A table as `read_table` needs it."""

    numbers: Floats  # flat [group, context, cell, feature, δ or G], and last a cell of zeros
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
    """Add δ and G of each buffer's suffixes to `terms`, or with `clear` write them there.

    Reading a cell is a miss in the cache. So each buffer is passed three times, which lets the
    processor wait for many cells at once.
    """
    entries, starts, lengths, silences = buffers
    deltas, aheads = terms
    features, found = scratch
    numbers = table.numbers
    ages = len(grid.lowest)
    cells = grid.starts[-1]
    columns = table.fades.shape[1]
    for row, start in enumerate(starts):
        # 1. List the packets that can have a δ, each as its place in the buffer and the count of
        # those after it. No branch here depends on chance.
        silence = silences[row]
        count = 0
        listed = 0
        for place in range(lengths[row]):
            at = unsigned(place)
            if clear:
                deltas[row, at] = aheads[row, at] = 0.0
            if place >= ages or count > grid.caps[at]:
                lengths[row] = place + 1
                break
            group = table.groups[unsigned(entries[unsigned(start + place)])]
            found[unsigned(listed), 0] = place
            found[unsigned(listed), 1] = count
            listed += ((group > 0) | (place + silence == 0)) & (place + silence < ages)
            count += grid.weights[unsigned(group)]

        # 2. Replace each count by the index of its cell's first number. Add the terms that need
        # the cell's first and last number, which fetches it.
        context = grid.context[table.groups[entries[start]]]
        for packet in range(unsigned(listed)):
            at = unsigned(found[packet, 0])
            age = unsigned(found[packet, 0] + silence)
            count = found[packet, 1]
            entry = unsigned(entries[unsigned(start) + at])
            group = table.groups[entry]
            cell = grid.starts[age] + count - grid.lowest[age]
            has_cell = (grid.starts[age] <= cell) & (count <= table.highest[age, unsigned(group)])
            first = (
                2 * columns * ((group * len(grid.transition) + context) * cells + cell)
                if has_cell
                else len(numbers) - 2 * columns
            )
            found[packet, 1] = first
            deltas[row, at] += numbers[unsigned(first)]
            aheads[row, at] += numbers[unsigned(first + 2 * columns - 1)] * table.offsets[entry]

        # 3. Add the other terms, carrying the tail's features from each packet to the next older.
        for i in range(unsigned(columns)):
            features[i] = table.after_silence[unsigned(min(silence, ages - 1)), i]
        for packet in range(unsigned(listed)):
            at = unsigned(found[packet, 0])
            age = unsigned(found[packet, 0] + silence)
            first = found[packet, 1]
            entry = unsigned(entries[unsigned(start) + at])
            group = unsigned(table.groups[entry])
            delta = numbers[unsigned(first + 2 * columns - 2)] * table.offsets[entry]
            ahead = numbers[unsigned(first + 1)]
            feature = 1
            while feature < columns:
                column = unsigned(feature)
                delta += numbers[unsigned(first + 2 * feature)] * features[column]
                ahead += numbers[unsigned(first + 2 * feature + 1)] * features[column]
                features[column] += grid.adds[group, column] * table.fades[age, column]
                feature += 1
            deltas[row, at] += delta
            aheads[row, at] += ahead


@kernel
def _read_terms(
    grid: Grid, table: Reading, buffers: Buffers, terms: Terms, clear: bool, scratch: Scratch
) -> None:
    read_table(grid, table, buffers, terms, clear, scratch)


def group_rewards(problem: Problem, group: Ints) -> tuple[Floats, Floats]:
    """The mean of v/μ in each group, and how far above its group's mean each level is."""
    rewards = np.array(problem.values) / problem.mean_gap
    if group[-1] == len(group) - 1:  # each level is a group
        return rewards, np.zeros_like(rewards)
    probs = problem.level_probs
    means = np.bincount(group, probs * rewards) / np.bincount(group, probs)
    return means, rewards - means[group]


class Table:
    """δ is linear in the features within each cell of `grid`, and zero outside it.

    Where levels share a group, a last feature may be how far the oldest packet's own v/μ lies above
    its group's mean.

    Attributes:
        grid: The cells.
        mean_ahead: The mean of G over the words of each [group, context, cell].
        mass: Σ δ(u)·P(u | its first packet) by [length, first level], as `SuffixValues` takes it.
        reading: The arrays that `read_table` takes.
    """

    def __init__(self, problem: Problem, group: Ints, grid: Grid, delta: Floats) -> None:
        self.grid = grid
        ahead = np.zeros(grid.shape)
        look_ahead(grid, Passes.exact(problem.gap_law, grid.ages), delta, ahead)

        # A cell's coefficients lie side by side, since reading them is a miss in the cache.
        groups, contexts, features, cells = grid.shape
        numbers = np.zeros(2 * (delta.size + features))
        self._coefficients = numbers[: 2 * delta.size].reshape(groups, contexts, cells, features, 2)
        self._coefficients[..., 0] = delta.swapaxes(2, 3)
        self._coefficients[..., 1] = ahead.swapaxes(2, 3)
        self.reading = self._reading(problem, group, numbers)

        first_moments = moments_of(grid, 1)[:, :, :, 0]
        self.mean_ahead = cell_means(grid, first_moments, ahead)
        probs = first_moments[grid.context, :, 0]
        mass_by_cell = (cell_means(grid, first_moments, delta) * probs).sum(axis=1)
        mass_by_age = np.add.reduceat(np.transpose(mass_by_cell), grid.starts[:-1])[:, group]
        self.mass = np.vstack([np.zeros(len(group)), mass_by_age])

    def _reading(self, problem: Problem, group: Ints, numbers: Floats) -> Reading:
        grid = self.grid
        entry_info = EntryInfo.of(problem)
        _, offsets = group_rewards(problem, group)
        is_used = self._coefficients.any(axis=(1, 3, 4))  # [group, cell]
        used_counts = np.where(is_used, grid.cell_counts, -1)
        highest = np.maximum.reduceat(used_counts, grid.starts[:-1], axis=1)
        fades = grid.keeps[0] ** np.arange(grid.ages)[:, None]
        return Reading(
            numbers=numbers,
            groups=entry_info.by_entry(group),
            offsets=entry_info.by_entry(offsets),
            highest=np.ascontiguousarray(highest.T),
            fades=fades,
            after_silence=(np.cumsum(fades, axis=0) - fades) * grid.adds[0],
        )

    @property
    def delta(self) -> Floats:
        """The coefficients of δ, by [group, context, feature, cell]."""
        return self._coefficients[..., 0].swapaxes(2, 3)

    def read(self, buffers: Buffers, terms: Terms, clear: bool) -> None:
        """As `SuffixValues.read_terms`, but adding to `terms` unless told to `clear` them first."""
        features = np.empty(self.grid.features)
        found = np.empty((terms[0].shape[1], 2), np.int64)
        _read_terms(self.grid, self.reading, buffers, terms, clear, (features, found))
