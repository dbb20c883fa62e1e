"""The meter scores each problem of a list apart."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from agedist_agents import AgeDistortionVecEnv
from agedist_baselines import RecordRegret, evaluate, solve
from agedist_env import InputError, Problem

ID = "agedist_env:AgeDistortion-v0"
PACKETS = [Problem(eta=0.5), Problem((2, 30), gaps="uniform:1,3", eta=3), Problem(eta=1.3)]
LISTS = {
    "packet": PACKETS,
    "erasure": [problem.replace(variant="erasure") for problem in PACKETS],
    "sporadic": [Problem((0, 20), eta=eta, variant="sporadic") for eta in (0.5, 2, 1)],
    "headerless": [Problem(bits=bits, eta=0.3) for bits in (2, 4, 3)],
}


def second_freshest(observations):
    return np.ones(len(observations), int)


def assert_scores_are_true(meter, problems):
    for index, problem in enumerate(problems):
        score, truth = meter.score(index), evaluate(second_freshest, problem)
        assert score.optimal_lower == truth.optimal_lower
        assert abs(score.cost - truth.cost) <= 2 * score.cost_margin + 1e-9 < 0.1 * truth.cost


@pytest.mark.slow
@pytest.mark.parametrize("problems", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_problems_that_are_drawn_get_their_own_scores(problems, mode):
    envs = gym.make_vec(ID, 96, problems=problems, max_episode_steps=300, autoreset_mode=mode)
    meter = RecordRegret(envs)
    meter.reset(seed=0)
    for _ in range(900):
        meter.step(np.ones(96, int))
    assert_scores_are_true(meter, problems)


@pytest.mark.slow
def test_a_problem_that_one_environment_of_many_runs_is_scored_too():
    envs = AgeDistortionVecEnv(40, problems=PACKETS, max_episode_steps=None)
    meter = RecordRegret(envs, [None, solve(PACKETS[1]), None])
    meter.seed(0)
    meter.set_options([{"problem": min(row, 2)} for row in range(40)])
    meter.reset()
    for _ in range(2000):
        meter.step(np.ones(40, int))
    assert_scores_are_true(meter, PACKETS)


@pytest.mark.slow
def test_one_seed_counts_once_on_each_problem_and_regret_is_that_of_its_own_environment():
    meter = RecordRegret(gym.make(ID, problems=PACKETS, context=True, max_episode_steps=-1))

    def regrets(env, **options):
        env.reset(seed=0, options=options)
        return [env.step(1)[4]["regret"] for _ in range(1500)]

    for index, problem in enumerate(PACKETS):
        own = RecordRegret(gym.make(ID, problem=problem, max_episode_steps=-1))
        assert regrets(meter, problem=index) == regrets(own)
        assert meter.score(problem) == own.score()
    before = meter.score(0)
    regrets(meter, problem=0)
    assert meter.score(0).cost == pytest.approx(before.cost, rel=1e-12)


def test_it_says_how_to_ask_for_a_score():
    meter = RecordRegret(gym.make(ID, problems=PACKETS))
    for asked, message in [(None, "apart"), (Problem(), "apart"), (3, "0 to 2"), (1, "not run")]:
        with pytest.raises(InputError, match=message):
            meter.score(asked)
    with pytest.raises(InputError, match="one problem"):
        RecordRegret(gym.make(ID, eta=1)).score(1)


def test_solutions_must_match_the_list_and_survive_json():
    env = gym.make(ID, problems=PACKETS)
    solutions = [solve(problem) for problem in PACKETS]
    for wrong, message in [(solutions[0], "each of the 3"), (solutions[::-1], "is for eta")]:
        with pytest.raises(InputError, match=message):
            RecordRegret(env, wrong)
    again = gym.make(EnvSpec.from_json(RecordRegret(env, solutions).spec.to_json()))
    again.reset(seed=0)
    assert again.step(0)[4]["regret_exact"]


def test_environments_with_different_lists_are_refused():
    makers = [lambda each=each: gym.make(ID, problems=each) for each in (PACKETS, PACKETS[::-1])]
    with pytest.raises(InputError, match="the same list"):
        RecordRegret(gym.vector.SyncVectorEnv(makers))
