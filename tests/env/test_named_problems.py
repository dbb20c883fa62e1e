import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from agedist_env import InputError, Problem
from agedist_env.named_problems import NAMED_PROBLEMS, TRANSFER_PROBLEMS
from agedist_env.problem import require_problem

SIZES = {"alarm": 1000, "sticky": 2000, "eight": 200, "sparse": 50, "outages": 300, "lossy": 200}
SIZED = sorted(NAMED_PROBLEMS.keys() - TRANSFER_PROBLEMS.keys())
each_name = pytest.mark.parametrize("name", [*SIZED, "train1", "inside6"])


def test_the_transfer_suite_keeps_to_its_ranges_and_tests_on_unseen_problems():
    problems = {name: Problem.named(name) for name in TRANSFER_PROBLEMS}
    assert len(set(problems.values())) == 32 + 1 + 6 + 3
    for name, problem in problems.items():
        inside = (
            0.02 <= problem.eta <= 0.2,
            0.1 <= problem.gap_law.success <= 0.35,
            0.1 <= problem.probs[1] <= 0.4,
            10 <= problem.values[1] <= 30,
        )
        assert inside.count(False) == name.startswith("outside")


@pytest.mark.parametrize("name", SIZED)
def test_a_named_problem_has_the_lowest_price_for_its_size(name):
    problem = Problem.named(name)
    assert f'"{name}"' in Problem.named.__doc__
    assert problem.replace() == Problem.from_dict(problem.to_dict()) == problem
    if name != "H3":
        size = SIZES.get(name) or int(name[1:])
        assert problem.buffer_size == size
        assert problem.replace(eta=problem.eta * (1 - 1e-9)).buffer_size == size + 1


@each_name
def test_an_id_gives_the_run_of_its_problem_also_from_json(name):
    by_id = gym.make(f"agedist_env:AgeDistortion-{name}-v0")
    plain = gym.make("AgeDistortion-v0", problem=Problem.named(name))
    rebuilt = gym.make(EnvSpec.from_json(by_id.spec.to_json()))
    assert by_id.spec.max_episode_steps == plain.spec.max_episode_steps
    runs = []
    for env in (plain, by_id, rebuilt):
        env.reset(seed=3)
        runs.append([env.step(step % 3)[:2] for step in range(20)])
    np.testing.assert_equal(runs[1:], [runs[0]] * 2)


@each_name
def test_an_id_makes_a_native_vector_environment(name):
    envs = gym.make_vec(f"agedist_env:AgeDistortion-{name}-v0", 3)
    assert envs.unwrapped.problem == Problem.named(name)
    assert envs.reset(seed=0)[0] in envs.observation_space


def test_keywords_change_a_named_problem():
    env = gym.make("AgeDistortion-sparse-v0", eta=0.5)
    assert env.unwrapped.problem == Problem.named("sparse").replace(eta=0.5)


@pytest.mark.parametrize("name", ["a17", 17, None])
def test_an_unknown_name_gets_the_choices(name):
    with pytest.raises(InputError, match=r"unknown problem .* A17, .* alarm"):
        Problem.named(name)


def test_a_name_in_place_of_a_problem_gets_the_fix():
    with pytest.raises(InputError, match=r"give Problem.named\('alarm'\)"):
        require_problem("alarm")
