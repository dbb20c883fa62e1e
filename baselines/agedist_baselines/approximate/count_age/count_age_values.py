"""A value function that is a sum of (count, age) tables, and its stored form."""

from collections.abc import Sequence

import numpy as np

from agedist_baselines.approximate.count_age.grid import Statistics, first_cell, grown, moved
from agedist_baselines.approximate.count_age.table import Table
from agedist_baselines.values.suffix_values import NO_LIMIT, Buffers, SuffixValues, Terms
from agedist_env import Problem
from agedist_env.support.arrays import Array, Ints

_SECONDS_PER_TERM, _LOOK_UP_TERMS = 1e-9, 8  # finding a cell costs as much as this many features
_GRID_ARRAYS = ("weights", "adds", "keeps", "limits", "starts", "lowest", "caps")


class TableSum(SuffixValues):
    """δ and G are the sums of its tables'. The first table reads the furthest back."""

    kind = "count-age"

    def __init__(
        self, problem: Problem, group: Ints, tables: Sequence[Table], limits: Ints
    ) -> None:
        """`group` and `limits` are by level. The policy sends no level at its limit or older."""
        self.group, self.parts, self._limits = group, tuple(tables), limits
        mass = np.zeros_like(tables[0].mass)
        for table in tables:
            mass[: len(table.mass)] += table.mass
        super().__init__(problem, mass, limits)

    def read_terms(self, buffers: Buffers, terms: Terms) -> None:
        self.parts[0].read(buffers, terms, True)
        for table in self.parts[1:]:
            table.read(buffers._replace(lengths=buffers.lengths.copy()), terms, False)

    def reading_seconds(self, entries: Ints) -> float:
        share = 1 - self.problem.level_probs[0]  # of the entries, which are looked up
        terms = sum(
            np.minimum(entries, table.grid.ages).mean() * (table.grid.shape[2] + _LOOK_UP_TERMS)
            for table in self.parts
        )
        return super().reading_seconds(entries) + float(_SECONDS_PER_TERM * share * terms)

    @property
    def reach(self) -> int:
        return self.parts[0].grid.ages

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {"group": self.group, "limits": self._limits}
        for number, table in enumerate(self.parts):
            arrays |= {f"{name}{number}": getattr(table.grid, name) for name in _GRID_ARRAYS}
            arrays[f"delta{number}"] = table.delta
        return arrays

    @classmethod
    def restore(cls, problem: Problem, **arrays: Array) -> "TableSum":
        if "delta" in arrays:
            arrays = _from_format_1(arrays)
        group, limits = arrays["group"], arrays["limits"]
        if limits.shape != group.shape:
            raise ValueError("its limits are not one for each level")
        count = sum(name.startswith("delta") for name in arrays)
        names = (*_GRID_ARRAYS, "delta")
        stored = [{name: arrays[f"{name}{number}"] for name in names} for number in range(count)]
        return cls(problem, group, [_table(problem, group, own) for own in stored], limits)


def _from_format_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """It had one table, on a count alone, and no limits."""
    statistics = Statistics.of_count(arrays["weights"])
    limits, caps = (np.full(len(arrays[name]), NO_LIMIT) for name in ("weights", "lowest"))
    table = arrays | statistics._asdict() | {"limits": limits, "caps": caps}
    table["delta"] = arrays["delta"][:, :, None]
    return {f"{name}0": array for name, array in table.items()} | {
        "group": statistics.group,
        "limits": limits,
    }


def _table(problem: Problem, group: Ints, arrays: dict[str, Array]) -> Table:
    statistics = Statistics(group, arrays["weights"], arrays["adds"], arrays["keeps"])
    statistics.check(problem)
    start = first_cell(problem, statistics, arrays["limits"][group])
    stored = start._replace(starts=arrays["starts"], lowest=arrays["lowest"])
    if arrays["delta"].shape != stored.shape:
        raise ValueError("its table has another shape than its problem")
    # Rounding on another machine may move the edge of the band, so copy by count.
    grid = grown(start, arrays["caps"])
    return Table(problem, group, grid, moved(arrays["delta"], stored, grid))
