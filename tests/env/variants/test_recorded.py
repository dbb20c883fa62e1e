from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from agedist_env import AgeDistortionEnv, InputError, Problem, ProblemWarning, Trace
from recordings import bursty_times, observation

TIMES = [2, 3, 4, 13, 15, 16, 22]
LEVELS = (1, 20)
VALUES = np.random.default_rng(0).choice(LEVELS, 22) + np.arange(22) / 100  # each names its slot
IDS = ["agedist_env:AgeDistortion-v0", "agedist_env:AgeDistortionErasure-v0"]


def looped(start, actions, each_slot, size, eta):
    """What an environment that starts after slot `start` must show, pay and report."""
    buffer, slot, mean_gap = [], start, 22 / len(TIMES)
    per_slot, price = (1, eta * mean_gap) if each_slot else (1 / mean_gap, eta)

    def advance():
        nonlocal slot
        lost = 0.0
        while True:
            slot += 1
            buffer.insert(0, (slot, VALUES[(slot - 1) % 22]))
            lost += buffer.pop()[1] if len(buffer) > size else 0
            if each_slot or (slot - 1) % 22 + 1 in TIMES:
                return lost

    advance()
    seen, rewards = [observation(buffer, LEVELS, size)], []
    for action in actions:
        lost = age = 0
        if (slot - 1) % 22 + 1 in TIMES:
            age = min(action, len(buffer) - 1)
            lost = sum(value for _, value in buffer[age + 1 :])
            del buffer[age:]
        rewards.append(-(lost + advance()) * per_slot - price * age)
        seen.append(observation(buffer, LEVELS, size))
    return np.array(seen), np.array(rewards)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("size", [1, 5, 30])
def test_episodes_follow_the_recording_from_random_starts(name, size):
    env = gym.make(name, trace=Trace(TIMES, VALUES), eta=0.5, buffer_size=size)
    actions = np.random.default_rng(size).integers(size, size=50).tolist()
    expected = {start: looped(start, actions, "Erasure" in name, size, 0.5) for start in TIMES}
    starts = Counter()
    for seed in range(35):
        first, _ = env.reset(seed=seed)
        seen, rewards, *_ = zip(*map(env.step, actions), strict=True)
        (start,) = (s for s, (_, paid) in expected.items() if np.allclose(paid, rewards))
        assert np.array_equal([first, *seen], expected[start][0])
        starts[start] += 1
    assert set(starts) == set(TIMES)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("reward", ["cost", "sent"])
def test_mean_reward_is_the_recordings_cost_whatever_the_law(name, reward):
    env = gym.make(name, trace=Trace(TIMES, VALUES), gaps="fixed:9", reward=reward)
    env.reset(seed=0)
    lap = 22 if "Erasure" in name else len(TIMES)
    rewards = [env.step(0)[1] for _ in range(2 * lap)][lap:]
    assert -np.mean(rewards) == pytest.approx(
        (VALUES.sum() - VALUES[np.array(TIMES) - 1].sum()) / 22
    )


def test_importance_that_was_not_recorded_is_drawn():
    envs = gym.make_vec(IDS[1], 64, trace=Trace(TIMES), probs=(0.9, 0.1))
    envs.reset(seed=0)
    seen, _, _, _, infos = zip(*(envs.step(np.zeros(64, int)) for _ in range(220)), strict=True)
    assert (np.array(seen)[:, :, 0] == 2).mean() == pytest.approx(0.1, abs=0.01)
    assert (np.sum([~info["erased"] for info in infos], axis=0) == 10 * len(TIMES)).all()


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("trace", [Trace(TIMES, VALUES), Trace(bursty_times(50, 0)), Trace([3])])
def test_vector_and_single_environments_agree(name, trace):
    check_env(gym.make(name, trace=trace).unwrapped, skip_render_check=True)
    runs = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(name, 3, mode, trace=trace, max_episode_steps=7)
        steps = [envs.reset(seed=5)[0]]
        for turn in range(20):
            steps += envs.step(np.array([0, 1, turn % 3]))[:4]
        runs.append(steps)
    assert all(map(np.array_equal, *runs))


def test_the_law_is_the_recordings_unless_one_is_given():
    trace = Trace(TIMES)
    assert AgeDistortionEnv(trace=trace).problem == Problem(gaps=trace.gaps)
    assert AgeDistortionEnv(Problem(), trace=trace).problem == Problem()


def test_what_cannot_run_on_a_recording():
    with pytest.raises(InputError, match=r"headerless variant does not run .* packet or erasure"):
        AgeDistortionEnv(bits=3, trace=Trace(TIMES))
    with pytest.raises(InputError, match=r"give an agedist_env\.Trace"):
        AgeDistortionEnv(trace=TIMES)
    with pytest.warns(ProblemWarning, match="fit the levels"):
        AgeDistortionEnv(trace=Trace(TIMES, VALUES / 100))
