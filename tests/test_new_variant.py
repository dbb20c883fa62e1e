"""A new variant is two classes and their registration, with no other file touched.

The toy is a link whose receiver is impatient: asked for any packet but the freshest, the sender
sends the second freshest. Policies differ in cost there, and no cost is written into the toy. The
expected ones come from `oracles.Enumerated`, on the plain problem with the actions clipped.
"""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agedist_baselines.solving.variants as in_baselines
import agedist_env.variants as in_env
from agedist_agents import AgeDistortionVecEnv, train
from agedist_baselines import S1, RecordRegret, Solution, evaluate, freshest, frontier, solve
from agedist_baselines.solving.certified import certified_solution
from agedist_baselines.solving.solution import value_function
from agedist_baselines.solving.variants import baselines
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import InputError, Problem, action_masks
from agedist_env.problem import RULES
from agedist_env.variants.packet import PacketDynamics
from oracles import Enumerated

ETA = 0.5
PLAIN = Problem(eta=ETA, buffer_size=3)


class ImpatientDynamics(PacketDynamics):
    def step(self, actions):
        return super().step(np.minimum(actions, 1))


class Impatient(in_env.Variant):
    name = "impatient"
    env_id = "AgeDistortionImpatient-v0"
    dynamics = ImpatientDynamics
    plain_buffers = False

    @classmethod
    def checked_fields(cls, fields):
        if fields["transition"]:
            raise InputError("an impatient link needs probs")
        return fields

    @classmethod
    def full_buffer_size(cls, problem):
        return 3

    def useful(self, buffers, limits=None):
        return (buffers > 0) & (np.arange(buffers.shape[1]) < 2)

    def as_text(self, observation):
        return "impatient " + super().as_text(observation)


class ImpatientValues(ValueFunction):
    """Only two packets can be sent, so the values are those of a plain buffer of two."""

    kind = "impatient"

    def __init__(self, problem):
        self.problem = problem
        self.of_two = solve(problem.replace(variant="packet", buffer_size=2))
        self.base_cost = self.of_two.cost

    def tables(self, observations):
        values, action_values = value_function(self.of_two).tables(observations[:, :2])
        if action_values.shape[1] == 1:  # cut short, since no buffer has a second packet
            return values, action_values
        return values, np.where(observations > 0, action_values[:, [0, 1, 1]], -np.inf)

    def arrays(self):
        return {}


def by_buffer_of_two(problem, budget):
    values = ImpatientValues(problem)
    return certified_solution(values, values.of_two.excess_age, 0, "buffer of two")


class ImpatientBaselines(in_baselines.Baselines):
    name = "impatient"
    exact_methods = {"buffer of two": by_buffer_of_two}  # noqa: RUF012

    def long_run(self, tabulate):
        plain = baselines.baselines_of(self.problem.replace(variant="packet", buffer_size=3))
        return plain.long_run(lambda *buffers: np.minimum(tabulate(*buffers), 1))

    def closed_form(self, strategy, parameter):
        return None


@pytest.fixture(scope="module")
def problem():
    in_env.register(Impatient)
    in_baselines.register(ImpatientBaselines)
    yield Problem(eta=ETA, variant="impatient")
    del in_env.VARIANTS["impatient"], RULES["impatient"], baselines._REGISTER["impatient"]
    del gym.registry[Impatient.env_id]


def oldest(observations):
    return np.count_nonzero(observations, axis=1) - 1


def oracle_cost(policy):
    distortion, excess_age = Enumerated(PLAIN).score(lambda o: np.minimum(policy(o), 1))
    return distortion + ETA * excess_age


def oracle_optimum():
    oracle = Enumerated(PLAIN)
    oracle.costs[:, 2] = np.inf
    return oracle.solve()[0]


def test_its_checks_are_used(problem):
    with pytest.raises(InputError, match="an impatient link needs probs"):
        problem.replace(transition=[[0.5, 0.5], [0.1, 0.9]])


def test_its_id_makes_a_valid_environment(problem):
    env = gym.make(Impatient.env_id, eta=ETA)
    check_env(env.unwrapped)
    assert env.unwrapped.problem == problem
    assert env.action_space.n == 3


def test_its_picture_is_used(problem):
    env = gym.make(Impatient.env_id, render_mode="ansi")
    env.reset(seed=0)
    assert env.render().startswith("impatient")


def test_its_masks_are_used(problem):
    assert action_masks([[1, 1, 2]], problem, "useful").tolist() == [[True, True, False]]


def test_the_vector_environment_takes_its_step(problem):
    envs = gym.make_vec(Impatient.env_id, 4000, eta=ETA)
    envs.reset(seed=0)
    rewards = [envs.step(np.full(4000, 2))[1] for _ in range(60)]
    assert np.mean(rewards[10:]) == pytest.approx(-oracle_cost(oldest), rel=0.01)


def test_the_sb3_environment_takes_its_step(problem):
    envs = AgeDistortionVecEnv(100, problem)
    envs.reset()
    infos = envs.step(np.full(100, 2))[3]
    assert max(info["age"] for info in infos) == 1


def test_it_is_solved(problem):
    best = solve(problem)
    assert best.cost == pytest.approx(oracle_optimum())
    assert best.cost == pytest.approx(oracle_cost(best.policy))
    assert best.cost > solve(PLAIN).cost + 0.1


def test_its_solution_is_stored(problem, tmp_path):
    solve(problem).save(tmp_path / "best")
    assert Solution.load(tmp_path / "best").policy([[1, 2, 2], [1, 1, 2]]).tolist() == [1, 0]


def test_its_frontier_runs_from_the_freshest_to_the_optimum(problem):
    costs = [point.distortion + ETA * point.excess_age for point in frontier(problem).points]
    assert costs[0] == pytest.approx(oracle_cost(freshest))
    assert costs[-1] == pytest.approx(oracle_optimum())


def third_if_important(observations):
    """Its cost depends on how long the buffer is, and so on which packets the step keeps."""
    return 2 * (observations[:, 2] == 2)


@pytest.mark.parametrize("policy", [freshest, oldest, third_if_important])
@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_policies_are_scored(policy, method, problem):
    score = evaluate(policy, problem, method=method, steps=100_000)
    assert score.stderr < 0.01
    assert score.cost == pytest.approx(oracle_cost(policy), abs=4 * score.stderr + 1e-9)


def test_the_meter_averages_to_the_distance_from_the_optimum(problem):
    env = RecordRegret(gym.make(Impatient.env_id, eta=ETA))
    env.reset(seed=0)
    regrets = [env.step(2)[4]["regret"] for _ in range(900)]
    assert np.mean(regrets) == pytest.approx(oracle_cost(oldest) - oracle_optimum(), rel=0.2)


@pytest.mark.slow
def test_it_is_learned(problem):
    policy = train(problem, steps=4096, settings={"envs": 32}).policy
    assert oracle_cost(policy) < (oracle_optimum() + oracle_cost(freshest)) / 2


def test_strategies_that_do_not_suit_it_are_refused(problem):
    with pytest.raises(InputError, match="not defined for the impatient variant"):
        S1(problem, 2)
