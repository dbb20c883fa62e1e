"""Algorithm 1 of the paper: policy iteration over every buffer."""

from dataclasses import dataclass

import numpy as np

from agedist_baselines.exact.finite.chain import solve_linear
from agedist_baselines.exact.finite.models import FiniteModel
from agedist_baselines.support import nominal_costs
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

TASK = "policy iteration over every buffer"
_MIXING_SLOTS = 60  # a typical wait, past K, until further slots change nothing
_ERROR_PER_EQUATION = 3e-14  # what rounding leaves in a linear solve, in units of v_max/μ
_TYPICAL_EXPECTATIONS = 80  # in a whole solve
_BYTES_PER_BUFFER = 700.0  # mostly the vectors that GMRES keeps


@dataclass(frozen=True)
class Optimum:
    """What policy iteration finds.

    Attributes:
        ages: By buffer, the age of the packet to send.
        values: By buffer, its relative value f.
        residual: A bound on the Bellman residual of every buffer.
    """

    ages: Ints
    values: Floats
    residual: float


def gap_seconds(kind: type[FiniteModel], problem: Problem) -> float:
    """The nominal time of one expectation over an interspeaking time."""
    slots_to_converge = problem.buffer_size + 2
    if problem.transition or not kind.forgets:
        slots_to_converge += _MIXING_SLOTS
    transitions = kind.count_buffers(problem) * len(problem.values)
    per_slot = nominal_costs.SPARSE_PRODUCT_ENTRY * transitions + nominal_costs.SPARSE_PRODUCT
    return min(problem.gap_law.longest, slots_to_converge) * per_slot


def require_budget(kind: type[FiniteModel], problem: Problem, budget: Budget) -> None:
    """Raise `BudgetError`, before a model of this `kind` is built, if it is too large to solve."""
    seconds = _TYPICAL_EXPECTATIONS * gap_seconds(kind, problem)
    budget.require(TASK, seconds, _BYTES_PER_BUFFER * kind.count_buffers(problem))


def expected_values(model: FiniteModel, values: Floats) -> Floats:
    """E f(the next buffer), from every state."""
    empty_states = len(model.start) - model.count
    return np.asarray(model.over_gap(np.pad(values, (0, empty_states))))


def _evaluate(model: FiniteModel, ages: Ints, start: Floats, budget: Budget) -> Floats:
    """Policy evaluation: solve f + g = reward + E f(next buffer), where g is f of the anchor.

    A Markov source has a g for each freshest level, which no action changes. With one g, f would
    hold the forecast of a whole burst, too large beside the differences that matter.
    """
    problem = model.problem
    kept = model.after(ages)
    rewards = model.sent_value(ages) - problem.eta * ages

    def left_side(values: Floats) -> Floats:
        budget.spend(gap_seconds(type(model), problem), TASK)
        return np.asarray(values + values[model.anchors] - expected_values(model, values)[kept])

    error = _ERROR_PER_EQUATION * cost_unit(problem) * np.sqrt(model.count * model.size)
    return solve_linear(left_side, rewards, start, error)


def _greedy(model: FiniteModel, values: Floats, tie: float) -> tuple[Floats, Ints]:
    """Each buffer's best Q = reward + E f(next buffer) − g, and the least age that gives it.

    Only the packets that the paper's Lemma 1 allows are tried.
    """
    eta = model.problem.eta
    age_limits = variant_of(model.problem).entry_age_limits
    future = expected_values(model, values)
    gains = values[model.anchors]

    def action_values(age: int) -> Floats:
        return np.asarray(model.sent_value(age) - eta * age + future[model.after(age)] - gains)

    best = action_values(0)
    best_ages = np.zeros(model.count, np.int64)
    for age in range(1, model.size):
        totals = action_values(age)
        allowed = age < age_limits[model.entry(slice(None), age)]
        better = allowed & (totals > best + tie)
        best[better] = totals[better]
        best_ages[better] = age
    return best, best_ages


def policy_iteration(model: FiniteModel, budget: Budget) -> Optimum:
    """Find the optimal policy, starting from the one that sends the freshest packet."""
    tie = TIE * cost_unit(model.problem)
    ages = np.zeros(model.count, np.int64)
    values = np.zeros(model.count)
    while True:
        values = _evaluate(model, ages, values, budget)
        best, best_ages = _greedy(model, values, tie)
        improved = best > values + 4 * tie  # a policy changes only for a gain, so ties cannot cycle
        if not improved.any():
            return Optimum(best_ages, values, float(np.abs(best - values).max()) + tie)
        ages = np.where(improved, best_ages, ages)


def increments(model: FiniteModel, values: Floats) -> Floats:
    """Turn the packet problem's f into δ(x·r) = f(x·r) − f(r), by node of `all_words`."""
    delta = np.append(0.0, model.sent_value(0))
    by_state = delta[1:]  # node 0 is the empty word, which is no buffer
    for length in range(2, model.size + 1):
        first = model.powers[1:length].sum()
        states = slice(first, first + model.powers[length])
        tail_states = slice(first - model.powers[length - 1], first)
        by_state[states] = values[states] - np.tile(values[tail_states], model.levels)
    return delta
