"""Running a policy on independent chains of speaking times."""

from collections.abc import Iterator

import numpy as np

from agedist_env import Problem
from agedist_env.observations import Policy, checked_actions, sent_entries
from agedist_env.support.arrays import Ints
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import draw_counter

CHAINS = 128


def ask(policy: Policy, observations: Ints, problem: Problem) -> Ints:
    """The entries that `policy` sends. It gets a copy, which it may keep or change."""
    actions = checked_actions(
        policy(observations.copy()), len(observations), problem.buffer_size, "the policy returned"
    )
    return sent_entries(observations, actions, problem)


def visits(
    policy: Policy, problem: Problem, generator: np.random.Generator, chains: int = CHAINS
) -> Iterator[tuple[Ints, Ints]]:
    """Observations and sent entries at each speaking time of independent chains, without end."""
    dynamics = variant_of(problem).speaking_dynamics(problem, chains)
    dynamics.restart(np.arange(chains), [draw_counter(generator) for _ in range(chains)])
    while True:
        observations = dynamics.observe()
        entries = ask(policy, observations, problem)
        yield observations, entries
        dynamics.step(entries)
