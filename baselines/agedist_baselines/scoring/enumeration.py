"""Scoring a policy exactly, by asking it about every buffer."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np

from agedist_baselines.policies.strategies import Strategy, freshest
from agedist_baselines.sampling.chains import ask, has_memory, visits
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.observations import Policy
from agedist_env.problem import resized
from agedist_env.support.arrays import Ints

_REPEATS, _REPEATED_ENTRIES = 128, 2**22


def _is_random(policy: Policy, problem: Problem) -> bool:
    """Whether the policy ever answers differently, asked many times about buffers that it meets."""
    run = visits(policy, problem, generator_for(0, Purpose.CHOICE), chains=64)
    observations, entries = map(np.concatenate, zip(*islice(run, 16), strict=True))
    repeats = np.clip(_REPEATED_ENTRIES // observations.size, 1, _REPEATS)
    return any((ask(policy, observations, problem) != entries).any() for _ in range(repeats))


def _tabulate(policy: Policy, problem: Problem, batches: Iterable[Ints], count: int) -> Ints:
    """The policy's choice in every buffer. It is asked again now and then, to catch chance."""
    if _is_random(policy, problem):
        raise BudgetError("the policy is random")
    parts = []
    with task("Asking the policy about every buffer", count) as advance:
        for number, batch in enumerate(batches):
            parts.append(ask(policy, batch, problem))
            if number % 8 == 0 and not np.array_equal(parts[-1], ask(policy, batch, problem)):
                raise BudgetError("the policy is random")
            advance(len(batch))
    return np.concatenate(parts)


def _enumerate(policy: Policy, problem: Problem) -> tuple[float, float]:
    return baselines_of(problem).long_run(partial(_tabulate, policy, problem))


def exact_averages(policy: Policy, problem: Problem, solution: Solution) -> tuple[float, float]:
    """Distortion and excess age without sampling, by the shortest way that the policy allows.

    Where there is none, `BudgetError` gives the reason.
    """
    if has_memory(policy):
        raise BudgetError("the policy has memory")
    if policy is freshest:
        return _enumerate(policy, resized(problem, baselines_of(problem).freshest_reach))
    if isinstance(policy, Strategy):
        return _enumerate(policy, resized(problem, min(problem.buffer_size, policy.buffer_size)))
    try:
        return _enumerate(policy, problem)
    except BudgetError:
        if policy == solution.policy and not solution.age_stderr + solution.stderr:
            return solution.distortion, solution.excess_age
        raise
