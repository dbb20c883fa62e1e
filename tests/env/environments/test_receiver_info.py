"""`receiver_info=True`: the slots that passed, and the level that was delivered."""

import gymnasium as gym
import numpy as np
import pytest

from agedist_env import Trace


def steps_of(env, count):
    observation, _ = env.reset(seed=3)
    for action in np.random.default_rng(0).integers(3, size=count).tolist():
        after, reward, _, _, info = env.step(action)
        yield observation, action, after, reward, info
        observation = after


def test_it_adds_two_entries_and_changes_nothing_else(env_case):
    name, keywords = env_case
    plain, telling = (gym.make(name, **keywords, receiver_info=flag) for flag in (False, True))
    for (*same, info), (*told, more) in zip(
        steps_of(plain, 50), steps_of(telling, 50), strict=True
    ):
        np.testing.assert_equal(same, told)
        assert more == info | {"slots": more["slots"], "level": more["level"]}
        assert "slots" not in info


def test_the_entries_agree_with_observations_that_are_long_enough_to_show_them(env_case):
    name, keywords = env_case
    env = gym.make(name, **keywords, gaps="uniform:1,6", buffer_size=200, receiver_info=True)
    previous = None
    for before, action, after, _, info in steps_of(env, 300):
        if info.get("erased") or info.get("idle"):
            assert info["level"] == 0
        else:
            assert info["level"] == before[np.flatnonzero(before[: action + 1])[-1]]
        if "erased" in info:
            assert info["slots"] == 1
        elif "idle" not in info:
            assert info["slots"] == np.count_nonzero(after) - info["age"]
        elif info["idle"] and previous:  # the receiver's age has only grown
            assert info["age"] == previous["age"] + previous["slots"]
        previous = info


def test_a_gap_longer_than_the_buffer_counts_whole(env_case):
    name, keywords = env_case
    envs = gym.make_vec(name, 4, **keywords, gaps="fixed:90", receiver_info=True, reset_info=True)
    assert envs.reset(seed=0)[1]["slots"].tolist() == [0] * 4
    info = envs.step(np.zeros(4, int))[-1]
    assert info["slots"].tolist() == [1 if "erased" in info else 90] * 4


@pytest.mark.parametrize("name", ["", "Erasure"])
def test_a_recording_tells_its_own_gaps_and_levels(name):
    trace = Trace([2, 7], [1, 20, 1, 1, 1, 1, 1])
    env = gym.make(f"agedist_env:AgeDistortion{name}-v0", trace=trace, eta=2, receiver_info=True)
    env.reset(seed=0)
    infos = [env.step(0)[-1] for _ in range(7 if name else 2)]
    assert sum(info["slots"] for info in infos) == 7
    assert sorted(info["level"] for info in infos if info["level"]) == [1, 2]
