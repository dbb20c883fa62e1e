"""The approximate value functions that a bracket can be built on."""

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from agedist_baselines.approximate.count_age.coarse_to_fine import fit_coarse_to_fine
from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.fit import Fit
from agedist_baselines.approximate.count_age.refinement import refined
from agedist_baselines.approximate.count_age.statistics import Effects, first_guess
from agedist_baselines.exact.trie.continuation import SETTLED
from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.trie_values import TrieValues
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.paths import Envelope, Path, seconds_per_gap
from agedist_baselines.sampling.relaxation import PATHS, Sample, relax
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.solving.certified import from_iteration
from agedist_baselines.solving.solution import value_function
from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.threads import threads_within
from agedist_baselines.values.suffix_values import SuffixValues
from agedist_env import Problem
from agedist_env.arrivals import laws_of
from agedist_env.laws.source import period
from agedist_env.problem import useful_size

if TYPE_CHECKING:
    from agedist_baselines.approximate.network.fit import NetworkFit

_SURVEY_MARGIN = 1.25  # a long sample's envelope passes a short one's by about this factor
_NEGLIGIBLE_GAP_PROB = 1e-9  # a table need not reach across gaps that are less likely than this
_FIRST_TOLERANCE = 0.1  # on δ, in units of η

# The most memory that following one path takes: a block of terms, and room for the longest buffer
_PATH_BYTES = 6e7
_PATH_BYTES_PER_ENTRY = 1000

# The buffers that are sampled to choose a richer table's features
_MOST_TAILS = 20_000
_MOST_TAIL_ENTRIES = 4_000_000
_LEAST_TAILS = 200  # enough for the regression's unknowns
_TAILS_SHARE = 0.05  # of the time

# The pruned trie, whose floor on the probability of a word falls step by step
_FIRST_FLOOR = 1e-2
_LAST_FLOOR = 1e-30
_FLOOR_STEP = 4
_ROOM_TO_CONVERGE = 20  # the floor stops falling once the trie has a twentieth of its nodes
_GRACE_SECONDS = 0.5  # that a small trie may take to converge, whatever the budget
_TRIE_WINDOWS = 4  # the lower bound's sender sees this many times the trie's longest word


@dataclass(frozen=True)
class Candidate:
    """An approximate value function, with its policy's averages if they are known exactly."""

    method: str
    values: SuffixValues
    envelope: Envelope
    known: Averages | None = None
    terms_seconds: float = 0.0  # what δ and G cost at a speaking time, beyond a plain look-up
    residuals_seconds: float = 0.0  # likewise for the Bellman residuals, which a warm-up skips
    is_poor: bool = False  # whether its fit is known to be far from converged

    @property
    def _penalty(self) -> Penalty:
        values = self.values
        if self.known is None:
            return Penalty.of(values)
        return Penalty(
            values.problem, values.read_terms, values.base_cost, _TRIE_WINDOWS * values.reach
        )

    @property
    def seconds_per_step(self) -> float:
        """The nominal time that sampling takes for each speaking time."""
        entries = np.minimum(self.envelope.spans, self._penalty.reach)
        plain = seconds_per_gap(self.values.problem) + self.values.reading_seconds(entries)
        return plain + self.terms_seconds + self.residuals_seconds

    def sample(self, steps: int, budget: Budget, generator: np.random.Generator) -> Sample:
        """Estimate both bounds from this many speaking times, and charge `budget` for them."""
        burn_in = min(self.envelope.burn_in, steps)
        burning = PATHS * burn_in * seconds_per_gap(self.values.problem)
        budget.charge(steps * self.seconds_per_step + burning)
        warmup_cost = 1 - self.residuals_seconds / self.seconds_per_step
        path_bytes = _PATH_BYTES + _PATH_BYTES_PER_ENTRY * useful_size(self.values.problem)
        with threads_within(budget.memory, path_bytes):
            found = relax(self._penalty, steps, burn_in, generator, warmup_cost=warmup_cost)
        return found if self.known is None else Sample(found.lower, self.known)


def first_table(
    problem: Problem, envelope: Envelope, budget: Budget, discount: float = 1.0
) -> tuple[Fit, Candidate]:
    """A table on a count alone, over all the ages that a good sender could hold."""
    longest_gap = np.count_nonzero(
        problem.gap_law.at_least(useful_size(problem)) > _NEGLIGIBLE_GAP_PROB
    )
    ages = int(_SURVEY_MARGIN * envelope.spans.max() + longest_gap)
    fit = fit_coarse_to_fine(
        problem, first_guess(problem), ages, _FIRST_TOLERANCE, budget, discount
    )
    return fit, Candidate("count-age", fit.values(fit.table(budget)), envelope)


def refined_tables(
    fit: Fit, first: Candidate, backlog: float, budget: Budget, generator: np.random.Generator
) -> Candidate:
    """Tables on the statistics that `first` shows to matter. Its policy holds `backlog` slots."""
    problem = fit.problem
    values = first.values
    assert isinstance(values, TableSum)
    size = max(2, min(values.reach, Effects.longest_tail(backlog)))
    # The buffers lie `size` slots apart, which must not meet a periodic source in one phase only.
    while math.gcd(size, period(problem.level_transition)) > 1:
        size += 1
    affordable = min(
        _MOST_TAIL_ENTRIES, _TAILS_SHARE * budget.left / nominal_costs.TABLE_SAMPLED_ENTRY
    )
    count = int(np.clip(affordable / size, _LEAST_TAILS, _MOST_TAILS))
    buffers = Path(problem, laws_of(problem), size, generator).full_buffers(count)

    def measure(table: TableSum) -> Effects:
        budget.charge(buffers.size * nominal_costs.TABLE_SAMPLED_ENTRY)
        return Effects.of(table, fit.group, buffers, backlog)

    return Candidate("count-age", refined(fit, values, backlog, measure, budget), first.envelope)


def network(fit: "NetworkFit", envelope: Envelope) -> Candidate:
    """The network as it stands."""
    return Candidate("network", fit.values(), envelope, None, *fit.reading_seconds(), fit.is_poor)


def pruned_trie(problem: Problem, envelope: Envelope, budget: Budget) -> Candidate:
    """The best policy on the words above the lowest probability floor that fits the budget."""
    first_budget = Budget(max(budget.left, _GRACE_SECONDS), budget.memory)
    iteration = Iteration(ScaledProblem.of(problem), first_budget)
    iteration.floor = _FIRST_FLOOR
    iteration.grow(SETTLED)
    fitted = iteration.words, iteration.delta.copy()
    iteration.budget = budget
    with contextlib.suppress(BudgetError):  # the last trie that fitted is then used
        while (
            iteration.floor > _LAST_FLOOR
            and iteration.words.size < iteration.max_nodes / _ROOM_TO_CONVERGE
        ):
            iteration.floor /= _FLOOR_STEP
            iteration.grow(SETTLED)
            fitted = iteration.words, iteration.delta.copy()
    iteration.adopt(*fitted)
    iteration.budget = budget.grant(budget.seconds + _GRACE_SECONDS)
    iteration.converge()
    restricted = from_iteration(problem, iteration, iteration.residual(), "pruned-trie")
    values = value_function(restricted)
    assert isinstance(values, TrieValues)
    known = Averages(Estimate(restricted.upper), Estimate(restricted.excess_age))
    return Candidate("pruned-trie", values, envelope, known)
