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

_DELTA, _AHEAD = range(2)  # a cell has these two coefficients for each feature
_PER_FEATURE = 2


class Reading(NamedTuple):
    """A table as `read_table` needs it."""

    numbers: Floats  # flat [group, context, cell, feature, δ or G], and last a cell of zeros
    groups: Ints  # by entry
    offsets: Floats  # by entry: how far v/μ lies above its group's mean
    highest: Ints  # [age, group]: past this count, δ and G are zero
    fades: Floats  # [age, feature]: what is left of a packet's part in the feature
    after_silence: Floats  # [slots, feature]: the features of a tail that is silent


class Scratch(NamedTuple):
    """Room for reading one buffer. The first three are by packet, from the freshest."""

    places: Ints  # in the buffer
    counts: Ints  # of the packets after it
    cells: Ints  # where its cell's numbers begin in `Reading.numbers`
    features: Floats  # of the tail of the packet at hand

    @classmethod
    def empty(cls, entries: int, features: int) -> "Scratch":
        places, counts, cells = np.empty((3, entries), np.int64)
        return cls(places, counts, cells, np.empty(features))


@inlined
def _list_packets(
    grid: Grid, table: Reading, buffers: Buffers, row: int, scratch: Scratch
) -> tuple[int, int]:
    """Fill `places` and `counts` for the packets that can have a δ.

    Returns:
        The number of those packets, and that of the entries that the table reads.
    """
    start = buffers.starts[row]
    silence = buffers.silences[row]
    ages = len(grid.lowest)
    count = 0
    listed = 0
    for place in range(buffers.lengths[row]):
        if place >= ages or count > grid.caps[unsigned(place)]:  # δ is zero from here on
            return listed, place + 1
        group = table.groups[unsigned(buffers.entries[unsigned(start + place)])]
        # Every entry is written, and the next overwrites it unless it is such a packet. A branch
        # here would often be mispredicted.
        scratch.places[unsigned(listed)] = place
        scratch.counts[unsigned(listed)] = count
        age = place + silence
        listed += ((group > 0) | (age == 0)) & (age < ages)
        count += grid.weights[unsigned(group)]
    return listed, buffers.lengths[row]


@inlined
def _fetch_cells(
    grid: Grid,
    table: Reading,
    buffers: Buffers,
    row: int,
    listed: int,
    terms: Terms,
    scratch: Scratch,
) -> None:
    """Fill `cells`, and add the two terms that bring each cell's numbers into the cache.

    Those are its first number, δ's constant, and its last, G's slope in the packet's own reward.
    """
    deltas, aheads = terms
    start = buffers.starts[row]
    per_cell = _PER_FEATURE * table.fades.shape[1]
    cell_of_zeros = len(table.numbers) - per_cell
    context = grid.context[table.groups[buffers.entries[start]]]
    for packet in range(unsigned(listed)):
        place = unsigned(scratch.places[packet])
        age = unsigned(scratch.places[packet] + buffers.silences[row])
        count = scratch.counts[packet]
        entry = unsigned(buffers.entries[unsigned(start) + place])
        group = table.groups[entry]
        cell = grid.starts[age] + count - grid.lowest[age]
        has_cell = (grid.starts[age] <= cell) & (count <= table.highest[age, unsigned(group)])
        cells_before = (group * len(grid.transition) + context) * grid.starts[-1] + cell
        first = per_cell * cells_before if has_cell else cell_of_zeros
        last_feature = first + per_cell - _PER_FEATURE
        scratch.cells[packet] = first
        deltas[row, place] += table.numbers[unsigned(first + _DELTA)]
        aheads[row, place] += table.numbers[unsigned(last_feature + _AHEAD)] * table.offsets[entry]


@inlined
def _add_features(
    grid: Grid,
    table: Reading,
    buffers: Buffers,
    row: int,
    listed: int,
    terms: Terms,
    scratch: Scratch,
) -> None:
    """Add all other terms, carrying the tail's features from each packet to the next older."""
    deltas, aheads = terms
    numbers = table.numbers
    features = scratch.features
    feature_count = table.fades.shape[1]
    start = buffers.starts[row]
    silence = buffers.silences[row]
    for i in range(unsigned(feature_count)):
        features[i] = table.after_silence[unsigned(min(silence, len(grid.lowest) - 1)), i]
    for packet in range(unsigned(listed)):
        place = unsigned(scratch.places[packet])
        age = unsigned(scratch.places[packet] + silence)
        first = scratch.cells[packet]
        entry = unsigned(buffers.entries[unsigned(start) + place])
        group = unsigned(table.groups[entry])

        # The counterparts of the two terms that `_fetch_cells` added.
        last_feature = first + _PER_FEATURE * (feature_count - 1)
        delta = numbers[unsigned(last_feature + _DELTA)] * table.offsets[entry]
        ahead = numbers[unsigned(first + _AHEAD)]

        feature = 1
        while feature < feature_count:
            column = unsigned(feature)
            coefficients = first + _PER_FEATURE * feature
            delta += numbers[unsigned(coefficients + _DELTA)] * features[column]
            ahead += numbers[unsigned(coefficients + _AHEAD)] * features[column]
            features[column] += grid.adds[group, column] * table.fades[age, column]
            feature += 1
        deltas[row, place] += delta
        aheads[row, place] += ahead


@inlined
def read_table(
    grid: Grid, table: Reading, buffers: Buffers, terms: Terms, clear: bool, scratch: Scratch
) -> None:
    """Add δ and G of each buffer's suffixes to `terms`, or with `clear` write them there.

    Each buffer's length is cut to what the table reads. Reading a cell is a miss in the cache, so
    a buffer is passed three times, which lets the processor wait for many cells at once.
    """
    deltas, aheads = terms
    for row in range(len(buffers.starts)):
        listed, length = _list_packets(grid, table, buffers, row, scratch)
        buffers.lengths[row] = length
        for place in range(unsigned(length * clear)):
            deltas[row, place] = aheads[row, place] = 0.0
        _fetch_cells(grid, table, buffers, row, listed, terms, scratch)
        _add_features(grid, table, buffers, row, listed, terms, scratch)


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

    def __init__(
        self, problem: Problem, group: Ints, grid: Grid, delta: Floats, discount: float = 1.0
    ) -> None:
        self.grid = grid
        ahead = np.zeros(grid.shape)
        look_ahead(grid, Passes.exact(problem.gap_law, grid.ages), delta, ahead)
        ahead *= discount

        # A cell's coefficients lie side by side, since reading them is a miss in the cache.
        groups, contexts, features, cells = grid.shape
        numbers = np.zeros(_PER_FEATURE * (delta.size + features))
        by_cell = numbers[: _PER_FEATURE * delta.size]
        self._coefficients = by_cell.reshape(groups, contexts, cells, features, _PER_FEATURE)
        self._coefficients[..., _DELTA] = delta.swapaxes(2, 3)
        self._coefficients[..., _AHEAD] = ahead.swapaxes(2, 3)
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
        return self._coefficients[..., _DELTA].swapaxes(2, 3)

    def read(self, buffers: Buffers, terms: Terms, clear: bool) -> None:
        """As `SuffixValues.read_terms`, but adding to `terms` unless told to `clear` them first."""
        scratch = Scratch.empty(terms[0].shape[1], self.grid.features)
        _read_terms(self.grid, self.reading, buffers, terms, clear, scratch)
