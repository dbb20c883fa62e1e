import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from agedist_agents import AgeDistortionVecEnv, BufferNetwork, BufferPolicy, SuffixNetwork, train
from agedist_env import AgeDistortionVectorEnv, InputError, Problem, one_hot
from oracles import setting_a
from visited import long_buffers


def observed(variant):
    envs = AgeDistortionVectorEnv(40, variant=variant)
    envs.reset(seed=0)
    return envs.problem, torch.tensor(envs.step(np.full(40, 3))[0])


@pytest.mark.parametrize("kind", [BufferNetwork, SuffixNetwork])
def test_network_size_does_not_grow_with_the_buffer(kind):
    sizes = {sum(p.numel() for p in kind(setting_a(k), 32).parameters()) for k in (17, 5000)}
    assert len(sizes) == 1


@pytest.mark.parametrize("variant", ["packet", "sporadic"])
def test_the_network_follows_its_input_to_any_device_and_precision(variant):
    problem, observations = observed(variant)
    network = BufferNetwork(problem, max_age=6)
    expected = network(observations)
    with torch.device("meta"):  # a tensor made without a device now lands on the wrong one
        torch.testing.assert_close(network(observations), expected)
    for ours, theirs in zip(network.double()(observations), expected, strict=True):
        torch.testing.assert_close(ours.float(), theirs)
    for ours, theirs in zip(network.to("meta")(observations.to("meta")), expected, strict=True):
        assert (ours.is_meta, ours.shape) == (True, theirs.shape)


@pytest.mark.parametrize("variant", ["packet", "sporadic"])
def test_the_suffix_network_takes_any_type_and_layout_of_input(variant):
    problem, observations = observed(variant)
    network = SuffixNetwork(problem)
    expected = network(observations)
    for dtype in (torch.uint8, torch.bfloat16, torch.float64):
        torch.testing.assert_close(network(observations.to(dtype)), expected)
    torch.testing.assert_close(network(observations.T.contiguous().T), expected)
    torch.testing.assert_close([part.float() for part in network.double()(observations)], expected)
    assert network(observations[:0])[0].shape == (0, problem.buffer_size)


@pytest.mark.parametrize("variant", ["packet", "sporadic"])
def test_the_suffix_network_reads_the_same_packets_when_entries_are_not_whole(variant):
    """Its kernels check no bounds, so they must agree on how many packets there are."""
    problem, observations = observed(variant)
    network = SuffixNetwork(problem)
    whole, blurred = (network.read_groups(observations + blur, 1) for blur in (0, 0.5))
    np.testing.assert_array_equal(blurred.starts, whole.starts)
    np.testing.assert_array_equal(blurred.ages, whole.ages)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [Problem(eta=0.2), Problem((0, 5, 20), (0.8, 0.1, 0.1), variant="sporadic"), Problem(bits=3)],
)
def test_the_suffix_network_is_the_one_that_ppo_trains(problem, tmp_path):
    run = train(problem, "ppo", steps=512, settings={"envs": 32, "n_steps": 8})
    run.save(tmp_path)
    trained = PPO.load(tmp_path / "model.zip").policy
    network = SuffixNetwork(problem, width=16, max_age=run.horizon)
    network.load_state_dict(
        {name: torch.tensor(array) for name, array in run.policy.weights.items()}
    )
    options = {"problem": problem, "width": 16, "max_age": run.horizon, "network": "suffix"}
    policy = PPO(BufferPolicy, AgeDistortionVecEnv(1, problem), policy_kwargs=options).policy
    policy.load_state_dict(trained.state_dict())

    observations = torch.tensor(long_buffers(problem))
    scores, values = network(observations)
    np.testing.assert_array_equal(scores.argmax(1), run.policy(observations.numpy()))
    for each in (trained, policy):
        chances = each.get_distribution(observations).distribution.probs
        torch.testing.assert_close(chances, scores.softmax(1))
        torch.testing.assert_close(each.predict_values(observations), values)


@pytest.mark.parametrize("kind", [BufferNetwork, SuffixNetwork])
def test_one_hot_observations_are_refused(kind):
    problem, observations = observed("packet")
    with pytest.raises(InputError, match="not one-hot"):
        kind(problem)(torch.tensor(one_hot(observations, problem)))
    with pytest.raises(InputError, match="max_age is 0"):
        kind(Problem(), max_age=0)
