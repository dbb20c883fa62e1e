"""The meter on environments over a list of problems: a `Meter` for each problem that has run.

Each takes about 10 MB, and its own share of every step's time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agedist_baselines.scoring.meter.meter import Meter, blank_entries
from agedist_baselines.scoring.score import Score
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution
from agedist_env import InputError, Problem
from agedist_env.problem_lists import Problems
from agedist_env.support.arrays import Array, Bools, Ints
from agedist_env.support.errors import show, whole_number
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import PROBLEM_KEY


def one_for_each(solutions: Any, problems: Problems) -> list[Any]:
    """What a user gave as `solution`, with an entry for each problem."""
    if solutions is None:
        return [None] * len(problems)
    if not isinstance(solutions, list | tuple) or len(solutions) != len(problems):
        raise InputError(
            f"solution is {show(solutions)}; give a list with a solution or None for each of the "
            f"{len(problems)} problems"
        )
    return list(solutions)


class ListMeter:
    """To each problem's `Meter`, an environment that runs another problem is one being reset."""

    def __init__(self, problems: Problems, solutions: Any, count: int) -> None:
        self._problems = problems
        self._variants = [variant_of(problem) for problem in problems]
        self._solutions = [
            None if given is None else solution_for(problem, given)
            for problem, given in zip(problems, one_for_each(solutions, problems), strict=True)
        ]
        self._count = count
        self._meters: dict[int, Meter] = {}  # made when first needed, since each takes a solve
        self._active: set[int] = set()  # the problems that ran in the last step
        self._seeds: list[int | None] = [None] * count
        self._knows_seed = np.ones((len(problems), count), bool)

    @property
    def solution(self) -> Solution:
        raise AttributeError("a list has a solution for each problem; score(index) has its bounds")

    def restart(self, which: Bools, seeds: Sequence[int | None] = ()) -> None:
        for index in self._active:
            self._meters[index].restart(which)
        for row, seed in enumerate(seeds):
            if which[row] and seed is not None:
                self._seeds[row] = seed
                self._knows_seed[:, row] = False

    def _meter_of(self, index: int, rows: Bools) -> Meter:
        """It learns a seed only once that runs its problem: on another, the same seed is new."""
        if index not in self._meters:
            problem, solution = self._problems[index], self._solutions[index]
            self._meters[index] = Meter(problem, solution, self._count, is_shared=True)
        newly_seeded = rows & ~self._knows_seed[index]
        if newly_seeded.any():
            self._meters[index].restart(newly_seeded, self._seeds)
            self._knows_seed[index] |= rows
        return self._meters[index]

    def record(self, before: Ints, info: Mapping[str, Any], moved: Bools) -> dict[str, Array]:
        running = np.where(moved, info[PROBLEM_KEY], -1) if moved.any() else np.full(1, -1)
        active = set(running.tolist()) - {-1}
        for index in self._active - active:
            self._meters[index].restart(np.ones(self._count, bool))
        entries = self.entries_at_reset()
        for index in active:
            rows = running == index
            own = np.ascontiguousarray(self._variants[index].nearest_entries(before))
            for name, column in self._meter_of(index, rows).record(own, info, rows).items():
                np.copyto(entries[name], column, where=rows)
        self._active = active
        return entries

    def entries_at_reset(self) -> dict[str, Array]:
        return blank_entries(np.zeros(self._count, bool))

    def score(self, problem: Problem | int | None = None) -> Score:
        last = len(self._problems) - 1
        if problem is None or (isinstance(problem, Problem) and problem not in self._problems):
            raise InputError(
                "the meter scores each problem of its list apart; give score one of them, or its "
                f"index from 0 to {last}"
            )
        if isinstance(problem, Problem):
            problem = self._problems.index(problem)
        index = whole_number("the problem's index", problem, 0, last)
        if index not in self._meters:
            raise InputError(
                f"problem {index} has not run; choose it with reset(options={{'problem': {index}}})"
            )
        return self._meters[index].score()

    def clear(self) -> None:
        for meter in self._meters.values():
            meter.clear()
