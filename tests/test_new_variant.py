"""A new variant is two classes and their registration, with no other file touched.

The toy is a link whose receiver takes only the freshest packet, whatever the sender asks for. So
every policy costs E[V]·(1 − 1/μ), which the tests know without the product.
"""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agedist_baselines.solving.variants as in_baselines
import agedist_env.variants as in_env
from agedist_agents import AgeDistortionVecEnv, train
from agedist_baselines import S1, RecordRegret, Solution, evaluate, frontier, max_eta, solve
from agedist_baselines.solving.certified import certified_solution
from agedist_baselines.solving.variants import baselines
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import InputError, Problem, action_masks
from agedist_env.problem import RULES
from agedist_env.variants.packet import PacketDynamics

COST = 6.7 * (1 - 1 / 5)


class DeafDynamics(PacketDynamics):
    def step(self, actions):
        return super().step(np.minimum(actions, 0))


class Deaf(in_env.Variant):
    name = "deaf"
    env_id = "AgeDistortionDeaf-v0"
    dynamics = DeafDynamics
    plain_buffers = False

    @classmethod
    def checked_fields(cls, fields):
        if fields["transition"]:
            raise InputError("a deaf link needs probs")
        return fields

    @classmethod
    def full_buffer_size(cls, problem):
        return 3

    def useful(self, buffers):
        return np.zeros(buffers.shape, bool)

    def as_text(self, observation):
        return "deaf " + super().as_text(observation)


class DeafValues(ValueFunction):
    kind = "deaf"

    def __init__(self, problem):
        self.problem, self.base_cost = problem, problem.mean_value * (1 - 1 / problem.mean_gap)

    def tables(self, observations):
        return np.zeros(len(observations)), np.where(observations > 0, 0.0, -np.inf)

    def arrays(self):
        return {}


class DeafBaselines(in_baselines.Baselines):
    name = "deaf"
    exact_methods = {  # noqa: RUF012
        "by hand": lambda problem, _: certified_solution(DeafValues(problem), 0, 0, "by hand")
    }

    def long_run(self, tabulate):
        return DeafValues(self.problem).base_cost, 0.0

    def max_eta(self):
        return 0.0

    def closed_form(self, strategy, parameter):
        return None


@pytest.fixture(scope="module")
def problem():
    in_env.register(Deaf)
    in_baselines.register(DeafBaselines)
    yield Problem(variant="deaf")
    del in_env.VARIANTS["deaf"], RULES["deaf"], baselines._REGISTER["deaf"]
    del gym.registry[Deaf.env_id]


def test_its_checks_spaces_masks_and_picture_are_used(problem):
    with pytest.raises(InputError, match="a deaf link needs probs"):
        problem.replace(transition=[[0.5, 0.5], [0.1, 0.9]])
    env = gym.make(Deaf.env_id, render_mode="ansi")
    check_env(env.unwrapped)
    env.reset(seed=0)
    assert (env.unwrapped.problem, env.action_space.n, env.render()[:4]) == (problem, 3, "deaf")
    assert action_masks([[2, 2, 2]], problem, "useful").tolist() == [[True, False, False]]


def test_both_vector_environments_take_its_step(problem):
    envs, sb3 = gym.make_vec(Deaf.env_id, 4000), AgeDistortionVecEnv(4, problem)
    envs.reset(seed=0)
    sb3.reset()
    rewards = [envs.step(np.full(4000, 2))[1] for _ in range(50)]
    assert np.mean(rewards) == pytest.approx(-COST, rel=0.02)
    assert [info["age"] for info in sb3.step(np.full(4, 2))[3]] == [0] * 4


def test_it_is_solved_stored_scored_and_learned(problem, tmp_path):
    solve(problem).save(tmp_path / "best")
    assert Solution.load(tmp_path / "best").policy([[1, 2, 0]]) == [0]
    assert (solve(problem).cost, max_eta(problem)) == (pytest.approx(COST), 0)
    assert frontier(problem).points[0].distortion == pytest.approx(COST)
    policy = train(problem, steps=4096).policy
    for method in ("exact", "sampled"):
        assert evaluate(policy, problem, method=method, steps=1000).cost == pytest.approx(COST)
    env = RecordRegret(gym.make(Deaf.env_id))
    env.reset(seed=0)
    assert env.step(1)[4]["regret"] == 0
    with pytest.raises(InputError, match="not defined for the deaf variant"):
        S1(problem, 2)
