"""A bracket on J* for problems past the exact methods."""

import contextlib
import dataclasses
from dataclasses import dataclass

import numpy as np

from agedist_baselines.methods.exact import from_iteration
from agedist_baselines.methods.solution import Solution, value_function
from agedist_baselines.sampling import relaxation
from agedist_baselines.sampling.simulation import Averages, default_warmup, simulate
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.support.estimates import Estimate, Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.theory.extremes import min_distortion
from agedist_baselines.values.count_age.table import count_weights, fit_count_age
from agedist_baselines.values.trie.iteration import Iteration
from agedist_baselines.values.trie.trie_values import TrieValues
from agedist_baselines.values.trie.words import prices_of
from agedist_baselines.values.value_function import SuffixValues, ValueFunction
from agedist_env import Problem
from agedist_env.problem import resized
from agedist_env.variants import variant_of

CONFIDENCE = 0.99
ONE_SIDED = (1 + CONFIDENCE) / 2
_FIT, _CHOOSE, _LOWER, _UPPER = 0.3, 0.1, 0.25, 0.25  # shares of the time budget


@dataclass(frozen=True)
class Candidate:
    """An approximate value function, with its policy's cost if that is known exactly."""

    method: str
    values: SuffixValues
    known: Averages | None = None


def _pruned_trie(problem: Problem, budget: Budget) -> Candidate:
    """The best policy on the words above the lowest probability floor that fits the budget."""
    iteration = Iteration(prices_of(problem), budget)
    iteration.floor = 1e-2
    fitted = iteration.words, iteration.delta.copy()
    with contextlib.suppress(BudgetError):
        while iteration.floor > 1e-30 and iteration.words.size < iteration.max_nodes / 20:
            iteration.floor /= 4
            iteration.grow(0.1)
            fitted = iteration.words, iteration.delta.copy()
    iteration.words, iteration.delta = fitted
    iteration.budget = Budget(budget.seconds + 0.5, budget.memory)
    iteration.converge()
    restricted = from_iteration(problem, iteration, iteration.residual(), "pruned-trie")
    values = value_function(restricted)
    assert isinstance(values, TrieValues)
    known = Averages(Estimate(restricted.upper), Estimate(restricted.excess_age))
    return Candidate("pruned-trie", values, known)


def _candidates(problem: Problem, budget: Budget, methods: tuple[str, ...]) -> list[Candidate]:
    weights = count_weights(problem) if "count-age" in methods else []
    # With two independent levels the count says nearly everything, and a trie adds nothing.
    simple = bool(weights) and len(problem.values) <= 2 and problem.transition is None
    pruning = "pruned-trie" in methods and not simple
    count = len(weights) + pruning

    def share() -> Budget:
        return Budget(_FIT * budget.seconds / count, budget.memory / count)

    with task("Fitting approximate values"):
        found = [Candidate("count-age", fit_count_age(problem, w, share())) for w in weights]
        try:
            found += [_pruned_trie(problem, share())] if pruning else []
        except BudgetError:
            if not found:
                raise
    return found


def policy_cost(values: ValueFunction, seconds: float, generator: np.random.Generator) -> Averages:
    """Simulate the greedy policy of `values`, on no more buffer than it reads."""
    problem = resized(values.problem, min(values.reach, values.problem.buffer_size))
    chains = int(np.clip(2**16 // problem.buffer_size, 32, 512))
    per_entry = values.seconds_per_entry
    rounds = int(seconds / (1e-4 + chains * (6e-7 + per_entry * problem.buffer_size)))
    warmup = max(min(default_warmup(problem), rounds // 2), 100)
    steps = chains * max(rounds - warmup, 100)
    return simulate(values.act, problem, values, steps, generator, warmup=warmup, chains=chains)


def _upper(candidate: Candidate, seconds: float, generator: np.random.Generator) -> Averages:
    if candidate.values.problem.mean_gap == 1:  # every packet is sent at once, whatever the policy
        return Averages(Estimate(0.0), Estimate(0.0))
    return candidate.known or policy_cost(candidate.values, seconds, generator)


def _lower(candidate: Candidate, seconds: float, generator: np.random.Generator) -> Estimate:
    values = candidate.values
    steps = int(seconds / relaxation.seconds_per_step(values.problem))
    return relaxation.relax(values.problem, values.terms, values.base_cost, steps, generator)


def _assemble(
    values: ValueFunction, method: str, upper: Averages, lower: float, lower_method: str
) -> Solution:
    problem, cost, age = values.problem, upper.cost, upper.excess_age
    floor = min_distortion(problem) + problem.eta * variant_of(problem).least_age
    if floor >= lower:
        lower, lower_method = floor, "least distortion"
    sampled = cost.count > 1 or "relaxation" in lower_method
    estimate = max(cost.mean, lower)
    return Solution(
        problem=problem,
        cost=estimate,
        distortion=max(estimate - problem.eta * age.mean, 0.0),
        excess_age=age.mean,
        lower=lower,
        upper=estimate + cost.margin(ONE_SIDED),
        exact=False,
        method=method,
        lower_method=lower_method,
        upper_method="simulated policy" if cost.count > 1 else "exact policy cost",
        confidence=CONFIDENCE if sampled else None,
        stderr=cost.stderr,
        age_stderr=age.stderr,
        _values=values,
    )


def bracket(problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...]) -> Solution:
    """The cheapest policy and the tightest penalty among `methods`, for the packet problem.

    Both are chosen on a pilot sample and then measured on a fresh one.
    """
    candidates = _candidates(problem, budget, methods)
    for_upper = for_lower = candidates[0]
    if len(candidates) > 1:
        pilot = _CHOOSE * budget.seconds / (2 * len(candidates))
        for_upper = min(
            candidates,
            key=lambda c: _upper(c, pilot, generator_for(seed, Purpose.CHOICE)).cost.mean,
        )
        for_lower = max(
            candidates, key=lambda c: _lower(c, pilot, generator_for(seed, Purpose.CHOICE)).mean
        )
    upper = _upper(for_upper, _UPPER * budget.seconds, generator_for(seed, Purpose.UPPER_BOUND))
    lower = _lower(for_lower, _LOWER * budget.seconds, generator_for(seed, Purpose.LOWER_BOUND))
    return _assemble(
        for_upper.values,
        for_upper.method,
        upper,
        lower.mean - lower.margin(ONE_SIDED),
        f"path relaxation with {for_lower.method} values",
    )


def sporadic_bracket(
    problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...]
) -> Solution:
    """Through the packet problem, which is cheaper by at most η times the silent age.

    There an empty slot may be sent, which resets the age for nothing. A window that ends at the
    newest real packet sees further back than a buffer, so the bound takes the full buffer.
    """
    from agedist_baselines.values.sporadic import BorrowedValues, as_packets, borrowed_problem

    half = dataclasses.replace(budget, seconds=budget.seconds / 2)
    relaxed = _candidates(as_packets(problem, problem.full_buffer_size), half, methods)[0]
    lower = _lower(relaxed, _LOWER * budget.seconds, generator_for(seed, Purpose.LOWER_BOUND))
    chosen = _candidates(borrowed_problem(problem), half, methods)[0]
    values = BorrowedValues(problem, chosen.values)
    upper = policy_cost(values, _UPPER * budget.seconds, generator_for(seed, Purpose.UPPER_BOUND))
    name = f"path relaxation of the packet problem with {relaxed.method} values"
    return _assemble(values, chosen.method, upper, lower.mean - lower.margin(ONE_SIDED), name)
