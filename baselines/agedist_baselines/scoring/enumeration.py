"""Scoring a policy exactly, by asking it about every buffer."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np

from agedist_baselines.policies.strategies import Strategy, freshest
from agedist_baselines.sampling.chains import ask, has_memory, visits
from agedist_baselines.scoring.probes import is_random
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.observations import Policy
from agedist_env.problem import resized
from agedist_env.support.arrays import Ints

# To catch a policy that seldom uses chance, it is asked again about the buffers that it meets.
_MOST_REPEATS = 128
_MOST_REPEATED_ENTRIES = 2**22
_BATCHES_PER_REPEAT = 8  # while every buffer is listed


def _require_deterministic(
    policy: Policy, problem: Problem, observations: Ints, answers: Ints, times: int = 1
) -> None:
    if is_random(partial(ask, policy, observations, problem), answers, times):
        raise BudgetError("the policy is random")


def _tabulate(policy: Policy, problem: Problem, batches: Iterable[Ints], count: int) -> Ints:
    """The policy's choice in every buffer, or `BudgetError` if it turns out to be random."""
    run = visits(policy, problem, generator_for(0, Purpose.CHOICE), chains=64)
    met, sent = map(np.concatenate, zip(*islice(run, 16), strict=True))
    repeats = np.clip(_MOST_REPEATED_ENTRIES // met.size, 1, _MOST_REPEATS)
    _require_deterministic(policy, problem, met, sent, repeats)

    parts = []
    with task("Asking the policy about every buffer", count) as advance:
        for number, batch in enumerate(batches):
            answers = ask(policy, batch, problem)
            if number % _BATCHES_PER_REPEAT == 0:
                _require_deterministic(policy, problem, batch, answers)
            parts.append(answers)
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
