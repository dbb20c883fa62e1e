import numpy as np
import pytest

from agedist_baselines import solve
from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.solving.solution import value_function
from agedist_baselines.support.budget import Budget
from agedist_env import AgeDistortionVectorEnv
from agedist_env.observations import sent_entries
from oracles import random_problem, random_sporadic, setting_a


def test_certificate_rejects_a_trie_that_lacks_words():
    problem = setting_a(30)
    iteration = Iteration(ScaledProblem.of(problem), Budget(20, 1e9))
    iteration.floor = 1e-3
    iteration.grow(0.0)
    iteration.converge()
    assert iteration.residual() < 1e-10  # the pruned policy's own equations hold
    iteration.floor = 0
    assert iteration.residual() > 1e-3
    assert iteration.certify() < 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_regrets_are_the_advantages(seed):
    problem = random_sporadic(seed) if seed % 2 else random_problem(seed, markov=seed % 4)
    best, envs = solve(problem), AgeDistortionVectorEnv(500, problem)
    actions = np.random.default_rng(0).integers(problem.buffer_size, size=500)
    envs.reset(seed=0)
    observations = envs.step(actions)[0]
    entries = sent_entries(observations, actions[::-1], problem)
    expected = best.advantages(observations)[np.arange(500), entries]
    np.testing.assert_allclose(
        value_function(best).regrets(observations, entries), expected, atol=1e-8
    )
