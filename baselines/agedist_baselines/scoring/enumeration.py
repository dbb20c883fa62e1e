"""Scoring a policy exactly, by asking it about every buffer."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from agedist_baselines.policies.strategies import Strategy, freshest
from agedist_baselines.sampling.chains import ask, has_memory
from agedist_baselines.scoring.randomness import Randomness, RandomnessProbe, is_random
from agedist_baselines.scoring.transfer import Transferred
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.progress import task
from agedist_env import Problem
from agedist_env.observations import Policy
from agedist_env.problem import resized
from agedist_env.support.arrays import Ints

_BATCHES_PER_REPEAT = 8  # a policy may use chance only in buffers that it seldom meets


def tabulate(
    policy: Policy,
    problem: Problem,
    probe: RandomnessProbe | None,
    batches: Iterable[Ints],
    count: int,
) -> Ints:
    """The policy's choice in every buffer, or `BudgetError` if it turns out to be random."""
    if probe and probe.randomness() is not Randomness.NONE:
        raise BudgetError("the policy is random")
    parts = []
    with task("Asking the policy about every buffer", count) as advance:
        for number, batch in enumerate(batches):
            answers = ask(policy, batch, problem)
            is_repeated = probe and number % _BATCHES_PER_REPEAT == 0
            if is_repeated and is_random(partial(ask, policy, batch, problem), answers):
                raise BudgetError("the policy is random")
            parts.append(answers)
            advance(len(batch))
    return np.concatenate(parts)


def reach_of(policy: Policy, problem: Problem) -> Problem:
    """The problem with only as long a buffer as the policy reads. Memory raises `BudgetError`."""
    if has_memory(policy):
        raise BudgetError("the policy has memory")
    if policy is freshest:
        return resized(problem, baselines_of(problem).freshest_reach)
    if isinstance(policy, Strategy | Transferred):
        return resized(problem, min(problem.buffer_size, policy.buffer_size))
    return problem


def exact_averages(
    policy: Policy, problem: Problem, solution: Solution, probe: RandomnessProbe | None
) -> tuple[float, float]:
    """Distortion and excess age without sampling, by the shortest way that the policy allows.

    Where there is none, `BudgetError` gives the reason. Without a `probe`, the policy must be known
    to be deterministic.
    """
    reach = reach_of(policy, problem)
    try:
        return baselines_of(reach).long_run(partial(tabulate, policy, reach, probe))
    except BudgetError:
        if policy == solution.policy and not solution.age_stderr + solution.stderr:
            return solution.distortion, solution.excess_age
        raise
