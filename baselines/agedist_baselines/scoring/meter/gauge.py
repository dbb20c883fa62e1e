"""What every form of the meter shares: from steps to their regret, and from those to a score."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agedist_baselines.sampling.rare_gaps import unseen_gap_cost
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.scoring.meter.long_run import long_run
from agedist_baselines.scoring.meter.lookup import ENTRY, REGRET, Lookup
from agedist_baselines.scoring.meter.seeds import Seeds
from agedist_baselines.scoring.meter.tally import Tally
from agedist_baselines.scoring.score import Score, score_of
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env import InputError, Problem
from agedist_env.arrivals import new_counters
from agedist_env.problem import require_same_problem
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import show
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import Dynamics, draw_counter


class Columns(dict[str, Array]):
    """An `info` of arrays, each gathered only when it is asked for."""

    def __init__(self, gather: Callable[[str], Any]) -> None:
        self._gather = gather

    def __missing__(self, key: str) -> Array:
        return np.asarray(self._gather(key))


def not_ours(env: Any) -> InputError:
    return InputError(
        f"env is {show(env)}; give an agedist environment, from gym.make, gym.make_vec, "
        "make_vec_env or AgeDistortionVecEnv"
    )


def measured_problem(systems: Sequence[Dynamics]) -> Problem:
    """The one problem whose laws the dynamics of all these environments follow."""
    problem = systems[0].problem
    for dynamics in systems:
        require_same_problem("one of the environments", dynamics.problem, problem)
        if type(dynamics) is not variant_of(problem).dynamics:
            raise InputError(
                "the environment runs on a trace, and regret holds only under the problem's laws; "
                "use replay(policy, problem, trace)"
            )
    return problem


class Gauge:
    """Measures `count` environments that step together."""

    def __init__(self, problem: Problem, solution: Solution | None, count: int) -> None:
        self.solution = solution_for(problem, solution)
        self._count = count
        self._exact = np.full(count, self.solution.exact)
        self._variant = variant_of(problem)
        self._values = value_function(self.solution)
        self._base_cost = self._values.base_cost
        self._residual_counters = new_counters(generator_for(0, Purpose.RESIDUALS), count)
        self._lookup = Lookup(self.solution, count)
        self._tally = Tally(count)
        self._seeds = Seeds(count)

    def restart(self, which: Bools, seeds: Sequence[int | None] = ()) -> None:
        """These environments begin an episode. `seeds` has an entry for all or for none."""
        self._tally.restart(which)
        given = {row: seed for row, seed in enumerate(seeds) if which[row] and seed is not None}
        if given:
            self._seeds.assign(given, self._tally.clock)
        if not self._values.exact_expectation:
            for row, seed in given.items():
                self._residual_counters[row] = draw_counter(generator_for(seed, Purpose.RESIDUALS))

    def record(self, before: Ints, info: Mapping[str, Any], moved: Bools) -> dict[str, Array]:
        """Count a step from the default observations `before`, and return its `info` entries.

        An environment that has not `moved` was reset instead, and has no regret.
        """
        if np.count_nonzero(moved):
            spoke = self._variant.spoke(info) & moved
            answers = self._lookup(before, np.array(info["s"], np.int64, copy=None, ndmin=1), spoke)
            if not self._values.exact_expectation:
                self._subtract_residuals(answers, before, spoke)
            self._tally.add(answers, moved, spoke, self._seeds.new(self._tally.clock))
            regret = answers[:, REGRET] * self._variant.steps_per_speaking_time
        else:  # `info` may then be empty
            self.restart(~moved)
            regret = np.zeros(self._count)
        solution = self.solution
        references = {
            "regret": solution.cost,
            "regret_lower": solution.upper,
            "regret_upper": solution.lower,
        }
        entries = {
            name: regret.copy() if solution.exact else (self._base_cost + regret - cost) * moved
            for name, cost in references.items()
        }
        return entries | {"regret_exact": self._exact.copy()}

    def _subtract_residuals(self, answers: Floats, before: Ints, spoke: Bools) -> None:
        """These are drawn anew at each step, so `Lookup` must not store them."""
        rows = np.flatnonzero(spoke)
        if len(rows):
            entries = answers[rows, ENTRY].astype(np.int64)
            counters = self._residual_counters[rows]
            answers[rows, REGRET] -= self._values.sample_residuals(before[rows], entries, counters)
            self._residual_counters[rows] = counters

    def entries_at_reset(self) -> dict[str, Array]:
        """The `info` entries of a reset, for environments whose resets have a step's keys."""
        zeros = {name: np.zeros(self._count) for name in ("regret", "regret_lower", "regret_upper")}
        return zeros | {"regret_exact": self._exact.copy()}

    def score(self) -> Score:
        problem = self.solution.problem
        regret, entry, spoken = long_run(self._tally.cells, problem)
        resolution = (rare_event_cost(problem) + unseen_gap_cost(problem, spoken)) / spoken
        cost = replace(regret, mean=self._base_cost + regret.mean, resolution=resolution)
        age = replace(entry, mean=self._variant.least_age + entry.mean)
        return score_of(Averages(cost, age), self.solution)

    def clear(self) -> None:
        self._tally = Tally(self._count)
        self._seeds.clear()


class Meter:
    """The public face of every form."""

    _gauge: Gauge

    @property
    def solution(self) -> Solution:
        """The reference."""
        return self._gauge.solution

    def score(self) -> Score:
        """An estimate of the policy's long-run cost and gap, from the steps taken so far.

        Reset steps, the start of each episode and steps that repeat a seed are left out. If what
        remains cannot give an honest interval, `InputError` says what to change.
        """
        return self._gauge.score()

    def clear(self) -> None:
        """Forget the steps taken so far. Call it when the policy has changed, as after training."""
        self._gauge.clear()
