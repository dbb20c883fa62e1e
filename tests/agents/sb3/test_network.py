import numpy as np
import pytest
import torch

from agedist_agents import BufferNetwork
from agedist_env import AgeDistortionVectorEnv, InputError, Problem, one_hot
from oracles import setting_a


def observed(variant):
    envs = AgeDistortionVectorEnv(40, variant=variant)
    envs.reset(seed=0)
    return envs.problem, torch.tensor(envs.step(np.full(40, 3))[0])


def test_network_size_does_not_grow_with_the_buffer():
    sizes = {
        sum(p.numel() for p in BufferNetwork(setting_a(k), 32).parameters()) for k in (17, 5000)
    }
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


def test_one_hot_observations_are_refused():
    problem, observations = observed("packet")
    with pytest.raises(InputError, match="not one-hot"):
        BufferNetwork(problem)(torch.tensor(one_hot(observations, problem)))
    with pytest.raises(InputError, match="max_age is 0"):
        BufferNetwork(Problem(), max_age=0)
