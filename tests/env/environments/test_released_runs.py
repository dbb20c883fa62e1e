"""A `-v0` environment gives, from one seed, the run that the first release gave."""

import hashlib

import gymnasium as gym
import pytest

from oracles import reference


@pytest.mark.parametrize("row", reference("episodes_v0"), ids=lambda row: row["id"])
def test_same_seed_same_run(row):
    env = gym.make(row["id"], **row["keywords"])
    digest, total = hashlib.sha256(env.reset(seed=11)[0].tobytes()), 0.0
    for step in range(1200):
        observation, reward, _, truncated, info = env.step(step * step % 7 % env.action_space.n)
        facts = info["age"], info["s"], info["clipped"], truncated
        digest.update(observation.tobytes() + repr(facts).encode())
        total += reward
        if truncated:
            digest.update(env.reset()[0].tobytes())
    assert (digest.hexdigest(), total) == (row["sha256"], pytest.approx(row["reward"], rel=1e-12))
