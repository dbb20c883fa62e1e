"""What every form of the meter shares: from steps to their regret, and from those to a score."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agedist_baselines.sampling.peaks import PEAK_TERMS, estimated_peak, peak_terms
from agedist_baselines.sampling.rare_gaps import unseen_gap_cost
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.scoring.meter.imitation import Imitation
from agedist_baselines.scoring.meter.long_run import long_run
from agedist_baselines.scoring.meter.regret_cache import ENTRY, REGRET, RegretCache
from agedist_baselines.scoring.meter.seeds import Seeds
from agedist_baselines.scoring.meter.tally import EXTRAS, Tally
from agedist_baselines.scoring.score import Score, score_of
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.support.estimates import Estimate, Purpose, generator_for
from agedist_baselines.theory.receiver_ages import Idling
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env import InputError, Problem
from agedist_env.arrivals import new_counters
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import draw_counter

_NEGLIGIBLE_CHANCE = 1e-6  # at each speaking time


def blank_entries(exact: Bools) -> dict[str, Array]:
    """The meter's entries of `info` where there was no step."""
    zeros = {name: np.zeros(len(exact)) for name in ("regret", "regret_lower", "regret_upper")}
    return zeros | {"regret_exact": exact.copy()}


class Meter:
    """Measures `count` environments that step together. If `is_shared`, others run in them too."""

    def __init__(
        self, problem: Problem, solution: Solution | None, count: int, is_shared: bool = False
    ) -> None:
        self._is_shared = is_shared
        self.solution = solution_for(problem, solution)
        self._count = count
        self._exact = np.full(count, self.solution.exact)
        self._variant = variant_of(problem)
        self._values = value_function(self.solution)
        self._residual_counters = new_counters(generator_for(0, Purpose.RESIDUALS), count)
        self._regrets = RegretCache(self.solution, count)
        self._idling = Idling.of(problem)
        self._tally = self._new_tally()
        self._imitation = Imitation(problem)
        self._seeds = Seeds(count)

    def _new_tally(self) -> Tally:
        return Tally(
            self._count, extras=PEAK_TERMS if self._idling else 0, is_shared=self._is_shared
        )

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
            regret = self._count_step(before, info, moved)
        else:  # `info` may then be empty
            self.restart(~moved)
            regret = np.zeros(self._count)
        solution = self.solution
        references = {
            "regret": solution.cost,
            "regret_lower": solution.upper,
            "regret_upper": solution.lower,
        }
        base_cost = self._values.base_cost
        entries = {
            name: regret.copy() if solution.exact else (base_cost + regret - cost) * moved
            for name, cost in references.items()
        }
        return entries | {"regret_exact": self._exact.copy()}

    def _count_step(self, before: Ints, info: Mapping[str, Any], moved: Bools) -> Floats:
        """Add a step to the sums, and return each environment's f − Q per step."""
        spoke = self._variant.spoke(info) & moved
        positions = np.array(info["s"], np.int64, copy=None, ndmin=1)
        answers = self._regrets(before, positions, spoke)
        if not self._values.exact_expectation:
            self._subtract_residuals(answers, before, spoke)
        if self._idling:
            terms = peak_terms(self._idling, answers[:, ENTRY], np.atleast_1d(info["age"]))
            answers = np.ascontiguousarray(np.hstack([answers, terms.T]))
        is_new = self._seeds.new(self._tally.clock)
        self._tally.add(answers, moved, spoke, is_new)
        self._imitation.add(before, answers[:, ENTRY], positions, spoke & is_new)
        return answers[:, REGRET] * self._variant.steps_per_speaking_time

    def _subtract_residuals(self, answers: Floats, before: Ints, spoke: Bools) -> None:
        """These are drawn anew at each step, so they stay out of the cache."""
        rows = np.flatnonzero(spoke)
        if len(rows):
            entries = answers[rows, ENTRY].astype(np.int64)
            counters = self._residual_counters[rows]
            answers[rows, REGRET] -= self._values.sample_residuals(before[rows], entries, counters)
            self._residual_counters[rows] = counters

    def entries_at_reset(self) -> dict[str, Array]:
        """The `info` entries of a reset, for environments whose resets have a step's keys."""
        return blank_entries(self._exact)

    def score(self, asked: Problem | int | None = None) -> Score:
        problem = self.solution.problem
        if asked not in (None, problem):
            raise InputError("the meter's environment has one problem; call score() without any")
        batches = long_run(self._tally, self._imitation, self._count, problem)
        means = batches.means.tolist()
        stderrs = batches.stderrs.tolist()
        struck = self._count if batches.is_pooled else 1  # environments, by one rare event
        unseen = struck * rare_event_cost(problem) + unseen_gap_cost(problem, batches.spoken)
        cost = Estimate(
            self._values.base_cost + means[REGRET],
            stderrs[REGRET],
            batches.count,
            resolution=unseen / batches.spoken,
        )
        age = Estimate(self._variant.least_age + means[ENTRY], stderrs[ENTRY], batches.count)
        peak_age = None
        if self._idling:
            terms = batches.sums[:, EXTRAS].T
            peak_age = estimated_peak(self._idling, terms, batches.mean_of, batches.spoken)
        self._warn_of_unseen_full_buffer()
        return score_of(Averages(cost, age, peak_age=peak_age), self.solution)

    def _warn_of_unseen_full_buffer(self) -> None:
        """The stand-in can show a trap only once the agent has been in it."""
        chance = self._imitation.unseen_full_buffer_chance()
        if chance > _NEGLIGIBLE_CHANCE:
            warn(
                f"the meter has not seen the agent on a full buffer, which comes about once in "
                f"{1 / chance:,.0f} speaking times. The score holds only if the agent can leave "
                "one; run for several times that long, or use evaluate, which tries it"
            )

    def clear(self) -> None:
        self._tally = self._new_tally()
        self._imitation = Imitation(self.solution.problem)
        self._seeds.clear()
