import gymnasium as gym
import numpy as np
import pytest

from agedist_env import InputError, Problem, action_masks, one_hot
from oracles import Enumerated, random_problem


@pytest.mark.parametrize("seed", range(10))
def test_useful_mask_keeps_an_optimal_action(seed):
    problem = random_problem(seed, markov=seed % 2)
    oracle = Enumerated(problem)
    totals = oracle.totals(oracle.solve()[1])
    assert (action_masks(oracle.observations(), problem) == np.isfinite(totals)).all()
    useful = np.where(action_masks(oracle.observations(), problem, "useful"), totals, np.inf)
    np.testing.assert_allclose(useful.min(axis=1), totals.min(axis=1), atol=1e-9)


def test_useful_mask_by_hand():
    problem = Problem((1, 5, 20), (0.5, 0.3, 0.2), eta=0.6)  # K_i = 0, 2, 7
    mask = action_masks([[1, 2, 2, 1, 3, 0, 0]], problem, "useful")
    assert mask.tolist() == [[True, True, False, False, True, False, False]]
    bits = Problem(bits=3, eta=1)
    assert action_masks([[1, 1, 1, 1, 0]], bits, "useful").tolist() == [[True] * 2 + [False] * 3]


def test_one_hot_is_what_gymnasium_flattens_and_the_environment_gives(env_case):
    plain, encoded = (
        gym.make_vec(env_case[0], 20, observation=form, **env_case[1])
        for form in ("levels", "onehot")
    )
    levels, expected = plain.reset(seed=0)[0], encoded.reset(seed=0)[0]
    np.testing.assert_array_equal(one_hot(levels, plain.problem), expected, strict=True)
    flat = gym.spaces.flatten(plain.single_observation_space, levels[3])
    np.testing.assert_array_equal(one_hot(levels[3], plain.problem), flat)
    with pytest.raises(InputError, match="observation 0 holds"):
        one_hot(levels + 100, plain.problem)
