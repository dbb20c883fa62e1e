"""The parts of our PPO agents: twins, the quick pass of the network, centring, and the switches."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from agedist_agents import Run, as_policy, train
from agedist_agents.sb3.policies import BufferPolicy, MaskableSuffixPolicy, SuffixPolicy
from agedist_agents.sb3.ppo_additions import CentringBuffer, for_learning
from agedist_agents.sb3.settings import PPOSettings
from agedist_agents.sb3.vec_env import TwinVecEnv
from agedist_env import InputError, Problem, Trace
from oracles import DATA
from visited import long_buffers

PROBLEMS = {
    "levels": Problem((1, 5, 20), (0.5, 0.3, 0.2), "pmf:1=0.8,30=0.2", 0.12),
    "markov": Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=0.2),
    "sporadic": Problem((0, 5, 20), (0.7, 0.2, 0.1), eta=0.3, variant="sporadic"),
    "coded": Problem(codewords=5, eta=0.2),
}


def after_random_steps(problem, twins=3, **options):
    envs, rng = TwinVecEnv(twins, 60, problem, mask="useful", **options), np.random.default_rng(0)
    envs.seed(5)
    envs.reset()
    for _ in range(20):
        observations = envs.step(
            rng.integers(problem.buffer_size, size=60) * rng.integers(2, size=60)
        )[0]
    return envs, observations


@pytest.mark.parametrize("name", [*PROBLEMS, "recorded"])
def test_twins_differ_only_in_their_oldest_packets(name):
    problem = PROBLEMS.get(name, Problem())
    options = {} if name in PROBLEMS else {"trace": Trace([1, 2, 9, 11, 30])}
    groups = after_random_steps(problem, **options)[1][:, : problem.buffer_size].reshape(20, 3, -1)
    longest = groups.max(axis=1, keepdims=True)
    held = np.maximum.accumulate(groups[:, :, ::-1], axis=2)[:, :, ::-1] > 0
    np.testing.assert_array_equal(groups, longest * held)
    assert (groups != longest).any()
    assert len(np.unique(longest, axis=0)) > 3


def learning_and_plain(kind, envs, twins):
    """A policy as it is while it learns, and SB3's plain one with the same random weights."""
    torch.manual_seed(0)
    arguments = envs.observation_space, envs.action_space, lambda _: 0.0
    learning = for_learning(kind)(*arguments, problem=envs.problem, twins=twins)
    plain = kind(*arguments, problem=envs.problem)
    for weights in learning.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    plain.load_state_dict(learning.state_dict())
    return learning, plain


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
@pytest.mark.parametrize(
    ("kind", "twins"),
    [(MaskableSuffixPolicy, 3), (SuffixPolicy, 3), (SuffixPolicy, 1), (BufferPolicy, 3)],
)
def test_a_learning_policy_gives_what_the_plain_one_gives_for_each_buffer(problem, kind, twins):
    envs, observations = after_random_steps(problem, twins)
    learning, plain = learning_and_plain(kind, envs, twins)
    batch = torch.tensor(observations)
    masks = {"action_masks": envs.action_masks()} if kind is MaskableSuffixPolicy else {}

    actions, _, drawn_log_probs = learning(batch, **masks)
    values, log_probs, entropy = learning.evaluate_actions(batch, actions, **masks)
    their_values, their_log_probs, their_entropy = plain.evaluate_actions(batch, actions, **masks)
    torch.testing.assert_close(log_probs, drawn_log_probs)
    torch.testing.assert_close(log_probs, their_log_probs, atol=1e-4, rtol=0)
    torch.testing.assert_close(entropy, their_entropy, atol=1e-4, rtol=0)

    if twins > 1:
        if kind is not BufferPolicy:  # an empty window is worth 0
            their_values = their_values * (batch[:, :1] > 0)
        groups = their_values.view(-1, twins)
        their_values = (groups - groups.mean(1, keepdim=True)).view(-1, 1)
    torch.testing.assert_close(values, their_values, atol=1e-4, rtol=0)


def test_without_a_mask_every_packet_is_drawn_with_its_own_probability():
    envs = TwinVecEnv(1, 1, Problem(eta=0.35))
    learning, plain = learning_and_plain(SuffixPolicy, envs, 1)
    buffer = torch.tensor([[1, 1, 1, 2, 2, 1, 2, 1, 1, 1, 0]])
    draws = 20_000
    with torch.no_grad():
        actions = learning(buffer.expand(draws, -1))[0]
        expected = plain.get_distribution(buffer).distribution.probs[0].numpy()
    standard_error = np.sqrt(expected * (1 - expected) / draws)
    assert (abs(np.bincount(actions, minlength=11) / draws - expected) <= 4 * standard_error).all()


def filled_buffer(rewards, **settings):
    """After a rollout with these rewards, by step and environment, and a critic that says 0."""
    envs = TwinVecEnv(1, 6, Problem())
    spaces = envs.observation_space, envs.action_space
    options = {"n_envs": 6, "gamma": 0.5, "settings": PPOSettings(**settings)}
    buffer = CentringBuffer(len(rewards), *spaces, "cpu", **options)
    zeros = torch.zeros(6)
    for reward in rewards:
        buffer.add(envs.reset(), np.tile([1.0, 0.0], 3), reward, np.zeros(6), zeros, zeros)
    buffer.compute_returns_and_advantage(zeros, np.zeros(6))
    return buffer


def test_minibatches_are_whole_groups_without_their_shared_luck():
    luck = np.repeat(100 * np.random.default_rng(0).normal(size=(4, 3)), 2, axis=1)
    batches = list(filled_buffer(luck + np.tile([1.0, 0.0], 3), twins=2).get(7))
    assert [len(batch.returns) for batch in batches] == [8, 8, 8]
    for batch in batches:
        assert torch.equal(batch.advantages > 0, batch.actions[:, 0] == 1)
        assert 0.49 < batch.returns.abs().min() < batch.returns.abs().max() < 1


@pytest.mark.parametrize(("centring", "taken_off"), [("advantages", 12.5), ("rewards", 0)])
def test_centring_takes_the_mean_advantage_off_the_critics_targets(centring, taken_off):
    rewards = 10.0 + np.arange(6)
    buffer = filled_buffer([rewards], centring=centring)
    np.testing.assert_allclose(buffer.returns[0], rewards - taken_off)
    assert np.mean(buffer.advantages**2) == pytest.approx(1)


SHORT = {"steps": 256, "envs": 16, "n_steps": 4, "learning_rate": 0.03}


@pytest.mark.parametrize(
    "change",
    [
        {"reward": "cost"},
        {"centring": "none"},
        {"centring": "rewards"},
        {"twins": 2},
        {"barrier": 0.0},
        {"ent_decay": False},
        {"first_gamma": 1.0},
        {"normalize_advantage": True},
        {"max_grad_norm": 0.5},
    ],
    ids=str,
)
def test_each_switch_changes_what_is_learned(change):
    runs = [train(Problem(), "ppo", settings=SHORT | each) for each in ({}, change)]
    before, after = (run.policy.weights["actor.0.weight"] for run in runs)
    assert np.abs(after - before).max() > 1e-4


@pytest.mark.parametrize(
    ("agent", "algorithm", "settings"),
    [
        ("ppo", PPO, {"max_age": 5}),
        ("ppo", PPO, {"network": "mlp", "twins": 2}),
        ("maskable-ppo", MaskablePPO, {"network": "mlp", "twins": 1}),
        ("maskable-ppo", MaskablePPO, {"network": "buffer"}),
    ],
)
@pytest.mark.filterwarnings("ignore:max_age=.* binds")
def test_a_run_with_any_network_goes_on_and_opens_in_plain_sb3(
    agent, algorithm, settings, tmp_path
):
    problem = Problem()
    first = train(problem, agent, settings=SHORT | settings)
    train(problem, start=first, steps=1, settings={"learning_rate": 0.0}).save(tmp_path)
    buffers = long_buffers(problem)
    expected = first.policy(buffers)
    np.testing.assert_array_equal(Run.load(tmp_path).policy(buffers), expected)
    model = algorithm.load(tmp_path / "model.zip")
    policy = as_policy(model, problem, mask="useful", vec_normalize=False)
    np.testing.assert_array_equal(policy(buffers), expected)


def test_the_mlp_has_no_horizon():
    with pytest.raises(InputError, match="max_age is 4, and network='mlp' reads the whole buffer"):
        train(Problem(), "ppo", settings={"network": "mlp", "max_age": 4})


def test_erased_slots_count_as_steps():
    problem = Problem(gaps="fixed:4", variant="erasure")
    assert train(problem, steps=4 * 4096).steps == 4 * 4096
    assert train(problem, steps=1, settings={"envs": 3, "n_steps": 2}).steps == 4 * 4 * 2


def test_a_run_from_before_twins_goes_on_without_them(tmp_path):
    old = Run.load(DATA / "models1/maskable-ppo")
    further = train(old.problem, start=old, steps=1)
    assert further.policy.weights.keys() == old.policy.weights.keys()
    assert further.settings["twins"] == 1
    further.save(tmp_path)
    assert MaskablePPO.load(tmp_path / "model.zip").normalize_advantage
