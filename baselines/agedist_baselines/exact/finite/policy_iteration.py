"""Algorithm 1 of the paper: policy iteration over every buffer."""

from dataclasses import dataclass

import numpy as np

from agedist_baselines.exact.finite.chain import solve_linear
from agedist_baselines.exact.finite.models import FiniteModel
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

TASK = "policy iteration over every buffer"
_MIXING_SLOTS = 60  # a typical wait, past K, until further slots change nothing
_SECONDS_PER_TRANSITION, _SECONDS_PER_PRODUCT = 1.6e-9, 1e-5  # of a sparse product
_ROUNDING = 3e-14  # of one equation, in units of v_max/μ
_TYPICAL_EXPECTATIONS = 80  # in a whole solve
_BYTES_PER_BUFFER = 700.0  # mostly the vectors that GMRES keeps


@dataclass(frozen=True)
class Optimum:
    """The best age to send and the relative value of each buffer, with the Bellman residual."""

    ages: Ints
    values: Floats
    residual: float


def _gap_seconds(kind: type[FiniteModel], problem: Problem) -> float:
    """The nominal time of one expectation over a gap."""
    settled = problem.buffer_size + 2
    if problem.transition or not kind.forgets:
        settled += _MIXING_SLOTS
    transitions = kind.count_buffers(problem) * len(problem.values)
    per_slot = _SECONDS_PER_TRANSITION * transitions + _SECONDS_PER_PRODUCT
    return min(problem.gap_law.longest, settled) * per_slot


def require_room(kind: type[FiniteModel], problem: Problem, budget: Budget) -> None:
    seconds = _TYPICAL_EXPECTATIONS * _gap_seconds(kind, problem)
    budget.require(TASK, seconds, _BYTES_PER_BUFFER * kind.count_buffers(problem))


def expected_values(model: FiniteModel, values: Floats) -> Floats:
    """E f(the next buffer), from every state."""
    return np.asarray(model.over_gap(np.pad(values, (0, len(model.start) - model.count))))


def _evaluate(model: FiniteModel, ages: Ints, start: Floats, budget: Budget) -> Floats:
    """f with f + g = reward + E f(next), scaled so that f of each anchor is its buffers' g.

    A Markov source has a g for each freshest level, which no action changes. With one g, f would
    hold the forecast of a whole burst, too large beside the differences that matter.
    """
    problem, left = model.problem, model.after(ages)

    def apply(values: Floats) -> Floats:
        budget.spend(_gap_seconds(type(model), problem), TASK)
        return np.asarray(values + values[model.anchors] - expected_values(model, values)[left])

    error = _ROUNDING * cost_unit(problem) * np.sqrt(model.count * model.size)
    return solve_linear(apply, model.worth(ages) - problem.eta * ages, start, error)


def policy_iteration(model: FiniteModel, budget: Budget) -> Optimum:
    """From sending the freshest, and choosing among the packets that Lemma 1 allows."""
    problem, limits = model.problem, variant_of(model.problem).entry_age_limits
    tie = TIE * cost_unit(problem)
    ages, values = np.zeros(model.count, np.int64), np.zeros(model.count)
    while True:
        values = _evaluate(model, ages, values, budget)
        future, gains = expected_values(model, values), values[model.anchors]
        best, best_ages = model.worth(0) + future[model.after(0)] - gains, np.zeros_like(ages)
        for age in range(1, model.size):
            totals = model.worth(age) - problem.eta * age + future[model.after(age)] - gains
            better = (totals > best + tie) & (age < limits[model.entry(slice(None), age)])
            best[better], best_ages[better] = totals[better], age
        improved = best > values + 4 * tie  # a policy changes only for a gain, so ties cannot cycle
        if not improved.any():
            return Optimum(best_ages, values, float(np.abs(best - values).max()) + tie)
        ages = np.where(improved, best_ages, ages)


def increments(model: FiniteModel, values: Floats) -> Floats:
    """δ on `all_words` for relative values of the packet problem."""
    delta = np.append(0.0, model.worth(0))
    for length in range(2, model.size + 1):
        first, count = model.powers[1:length].sum(), model.powers[length]
        tails = np.tile(values[first - count // model.levels : first], model.levels)
        delta[1 + first : 1 + first + count] = values[first : first + count] - tails
    return delta
