"""A value function that is a sum of (count, age) tables, and its stored form."""

from collections.abc import Sequence

import numpy as np

from agedist_baselines.approximate.count_age.grid import Statistics, first_cell, grown, moved
from agedist_baselines.approximate.count_age.table import Table
from agedist_baselines.support import nominal_costs
from agedist_baselines.values.suffix_values import Buffers, SuffixValues, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Array, Ints

_LOOK_UP_TERMS = 8  # finding a cell costs as much as reading this many features
_GRID_ARRAYS = ("weights", "adds", "keeps", "limits", "starts", "lowest", "caps")


class TableSum(SuffixValues):
    """A value function whose δ and G are the sums of those of its tables.

    Args:
        problem: The problem that the tables were fitted to.
        group: By level, its group in every table.
        tables: The one that reads the furthest back comes first.
        limits: By level, the age from which the policy does not send it.
    """

    kind = "count-age"

    def __init__(
        self, problem: Problem, group: Ints, tables: Sequence[Table], limits: Ints
    ) -> None:
        self.group = group
        self.parts = tuple(tables)
        self._limits = limits
        mass = np.zeros_like(tables[0].mass)
        for table in tables:
            mass[: len(table.mass)] += table.mass
        super().__init__(problem, mass, limits)

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        self.parts[0].read(buffers, terms, clear=True)
        for table in self.parts[1:]:
            # A shorter table must not shorten the caller's buffers.
            table.read(buffers._replace(lengths=buffers.lengths.copy()), terms, clear=False)

    def reading_seconds(self, entries: Ints) -> float:
        share_looked_up = 1 - self.problem.level_probs[0]  # the lowest level has no δ
        terms = sum(
            np.minimum(entries, table.grid.ages).mean() * (table.grid.features + _LOOK_UP_TERMS)
            for table in self.parts
        )
        looking_up = float(nominal_costs.TABLE_READ_TERM * share_looked_up * terms)
        return super().reading_seconds(entries) + looking_up

    @property
    def reach(self) -> int:
        return self.parts[0].grid.ages

    @property
    def statistics(self) -> tuple[Statistics, ...]:
        """Those that each table was fitted on, without the feature that finishing it may add."""
        grids = [table.grid for table in self.parts]
        fitted = slice(-1 if len(grids[0].weights) < len(self.group) else None)
        return tuple(
            Statistics(self.group, grid.weights, grid.adds[:, fitted], grid.keeps[:, fitted])
            for grid in grids
        )

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {"group": self.group, "limits": self._limits}
        for number, table in enumerate(self.parts):
            arrays |= {f"{name}{number}": getattr(table.grid, name) for name in _GRID_ARRAYS}
            arrays[f"delta{number}"] = table.delta
        return arrays

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "TableSum":
        group = arrays["group"]
        limits = arrays["limits"]
        if limits.shape != group.shape:
            raise ValueError("its limits are not one for each level")
        count = sum(name.startswith("delta") for name in arrays)
        tables = []
        for number in range(count):
            own = {name: arrays[f"{name}{number}"] for name in (*_GRID_ARRAYS, "delta")}
            tables.append(_restore_table(problem, group, own))
        return cls(problem, group, tables, limits)


def _restore_table(problem: Problem, group: Ints, arrays: dict[str, Array]) -> Table:
    """One stored table, whose arrays are checked against the problem."""
    statistics = Statistics(group, arrays["weights"], arrays["adds"], arrays["keeps"])
    statistics.check(problem)
    start = first_cell(problem, statistics, arrays["limits"][group])
    stored = start._replace(starts=arrays["starts"], lowest=arrays["lowest"])
    if arrays["delta"].shape != stored.shape:
        raise ValueError("its table has another shape than its problem")
    # Rounding on another machine may move the edge of the band, so copy by count.
    grid = grown(start, arrays["caps"])
    return Table(problem, group, grid, moved(arrays["delta"], stored, grid))
