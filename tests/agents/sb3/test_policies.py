"""Our runs and policy classes in plain SB3, on the public environments."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

from agedist_agents import (
    AgeDistortionVecEnv,
    BufferNetwork,
    BufferPolicy,
    BufferQPolicy,
    MaskableBufferPolicy,
    Run,
    StandardRewards,
    SuffixNetwork,
    as_policy,
    train,
)
from agedist_env import InputError, Problem, action_masks
from oracles import DATA
from visited import long_buffers

ID = "agedist_env:AgeDistortion-v0"
ALGORITHMS = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}
POLICIES = {MaskablePPO: MaskableBufferPolicy, PPO: BufferPolicy, DQN: BufferQPolicy}
SHORT = {
    DQN: {"buffer_size": 100, "learning_starts": 0, "train_freq": 1},
    PPO: {"n_steps": 4, "n_epochs": 1},
}
SHORT[MaskablePPO] = SHORT[PPO]


def predicted(predictor, problem, observations):
    masked = isinstance(predictor, MaskablePPO | MaskableBufferPolicy)
    masks = {"action_masks": action_masks(observations, problem, "useful")} if masked else {}
    return predictor.predict(observations, deterministic=True, **masks)[0]


def public_env(problem):
    envs = AgeDistortionVecEnv(32, problem, reward="sent", mask="useful", max_episode_steps=-1)
    return StandardRewards(envs)


def assert_learns_further(model):
    before = model.policy.parameters_to_vector()
    # The last update of a `learn` has a learning rate of 0, so it takes two.
    model.learn(2 * model.n_envs * max(model.n_steps, 2), reset_num_timesteps=False)
    after = model.policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:max_age=.* binds")
@pytest.mark.parametrize(
    ("agent", "problem"),
    [
        ("maskable-ppo", Problem(eta=1)),
        ("maskable-ppo", Problem(eta=0.01)),
        ("maskable-ppo", Problem(bits=3, eta=0.1)),
        ("a2c", Problem(variant="erasure")),
        ("a2c", Problem((0, 20), (0.9, 0.1), variant="sporadic")),
        ("dqn", Problem(eta=0.1)),
    ],
)
def test_a_model_loads_predicts_and_learns_on_a_public_environment(agent, problem, tmp_path):
    settings = {"envs": 32, "max_age": 5, "width": 8, "learning_rate": 0.03}
    settings |= {} if agent == "dqn" else {"n_steps": 4}
    run = train(problem, agent, steps=256, settings=settings)
    run.save(tmp_path)
    observations = long_buffers(problem)
    expected = run.policy(observations)
    for env in (None, gym.make(ID, problem=problem, mask="useful"), public_env(problem)):
        model = ALGORITHMS[agent].load(tmp_path / "model.zip", env)
        np.testing.assert_array_equal(predicted(model, problem, observations), expected)
        policy = as_policy(model, problem, mask="useful")
        np.testing.assert_array_equal(policy(observations), expected)
    assert predicted(model.policy, problem, observations[:1]) == expected[0]
    assert_learns_further(model)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maskable-ppo", "a2c-sporadic", "dqn"])
@pytest.mark.parametrize("more_entries", [0, 9])
def test_a_model_of_the_first_release_takes_the_public_spaces(name, more_entries):
    run = Run.load(DATA / "models1" / name)
    longer = run.problem.replace(buffer_size=run.problem.buffer_size + more_entries)
    env = public_env(longer)
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    algorithm, path = ALGORITHMS[run.agent], DATA / "models1" / name / "model.zip"
    model, observations = algorithm.load(path, env, custom_objects=spaces), long_buffers(longer)
    expected = as_policy(algorithm.load(path), longer, mask="useful")(observations)
    np.testing.assert_array_equal(predicted(model, longer, observations), expected)
    assert_learns_further(model)


def test_a_longer_buffer_opens_no_action_that_training_never_saw():
    problem = Problem(bits=3, eta=0.1)
    options = {"problem": problem, "max_age": 5}
    policy = MaskablePPO(MaskableBufferPolicy, public_env(problem), policy_kwargs=options).policy
    full = torch.ones(1, problem.buffer_size)
    chances = policy.get_distribution(full, action_masks(full.long(), problem, "useful"))
    assert chances.distribution.probs[0].nonzero().ravel().tolist() == [0, 1, 2]


@pytest.mark.parametrize("algorithm", POLICIES)
def test_an_own_agent_learns_and_its_policy_round_trips(algorithm, tmp_path):
    problem, kind = Problem(), POLICIES[algorithm]
    options = {"policy_kwargs": {"problem": problem, "width": 8, "max_age": 9}, **SHORT[algorithm]}
    model = algorithm(kind, public_env(problem), seed=0, **options)
    assert_learns_further(model)
    model.policy.save(tmp_path / "policy.pt")
    loaded, observations = kind.load(tmp_path / "policy.pt"), long_buffers(problem)
    assert (loaded.parameters_to_vector() == model.policy.parameters_to_vector()).all()
    expected = as_policy(model, problem)(observations)
    np.testing.assert_array_equal(predicted(loaded, problem, observations), expected)
    value = loaded.to("meta").q_net if algorithm is DQN else loaded.to("meta").predict_values
    assert value(torch.tensor(observations, device="meta")).is_meta


@pytest.mark.parametrize("algorithm", POLICIES)
def test_a_policy_learns_with_the_network_that_it_is_given_and_keeps_it(algorithm, tmp_path):
    problem, kind = Problem(), POLICIES[algorithm]

    def model_with(**options):
        options = {"policy_kwargs": {"problem": problem, "width": 8, **options}, **SHORT[algorithm]}
        return algorithm(kind, public_env(problem), seed=0, **options)

    def networks(policy):
        return {type(part) for part in policy.modules() if isinstance(part, BufferNetwork)}

    assert networks(model_with().policy) == {BufferNetwork}
    with pytest.raises(InputError, match="unknown network 'mlp'"):
        model_with(network="mlp")
    model = model_with(network="suffix")
    assert_learns_further(model)
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    observations = long_buffers(problem)
    expected = as_policy(model, problem)(observations)
    for loaded in (
        algorithm.load(tmp_path / "model.zip").policy,
        kind.load(tmp_path / "policy.pt"),
    ):
        assert networks(loaded) == {SuffixNetwork}
        np.testing.assert_array_equal(predicted(loaded, problem, observations), expected)


@pytest.mark.parametrize("options", [{"observation": "onehot"}, {"eta": 1}, {"bits": 3}])
def test_a_policy_refuses_observations_that_it_would_misread(options):
    with pytest.raises(InputError, match="default observations of its problem"):
        PPO(BufferPolicy, gym.make(ID, **options), policy_kwargs={"problem": Problem()})
    with pytest.raises(InputError, match="pass policy_kwargs"):
        PPO(BufferPolicy, gym.make(ID, **options))


def test_standard_rewards_are_centred_and_scaled_by_all_so_far():
    raw, scaled = AgeDistortionVecEnv(16), StandardRewards(AgeDistortionVecEnv(16), 0.2)
    for envs in (raw, scaled):
        envs.seed(0)
        envs.reset()
    actions, seen = np.zeros(16, int), []
    for _ in range(5):
        seen.append(raw.step(actions)[1].astype(float))
        expected = 0.2 * (seen[-1] - np.mean(seen)) / np.std(seen)
        np.testing.assert_allclose(scaled.step(actions)[1], expected, atol=1e-6)
