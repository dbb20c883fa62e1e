"""What Gymnasium and Stable-Baselines3 expect of every environment."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from agedist_agents import AgeDistortionVecEnv
from agedist_env import AgeDistortionEnv, InputError, Problem


def random_actions(env, steps, count=None):
    size = getattr(env, "single_action_space", env.action_space).n
    return np.random.default_rng(0).integers(size, size=(steps, count) if count else steps)


@pytest.mark.parametrize(
    "options", [{}, {"observation": "onehot", "reward": "sent", "mask": "useful"}]
)
def test_both_checkers_pass_without_warnings(env_case, options):
    name, fields = env_case
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(name, **fields, **options).unwrapped)
        env_checker.check_env(gym.make(name, **fields, **options))
        env_checker.check_env(gym.make(name, render_mode="rgb_array"), skip_render_check=False)


@pytest.mark.parametrize("observation", ["levels", "onehot"])
def test_native_vector_equals_sync_vector(env_case, observation):
    options = {"max_episode_steps": 7, "observation": observation, "reward": "sent", **env_case[1]}
    native, sync = (gym.make_vec(env_case[0], 3, mode, **options) for mode in (None, "sync"))
    assert native.metadata["autoreset_mode"] == sync.metadata["autoreset_mode"]
    assert type(native).__name__ == "AgeDistortionVectorEnv"
    for seed, subset in ((5, None), (None, None), ([1, 2, 3], None), (9, [True, False, True])):
        starts = [
            env.reset(seed=seed, options={"reset_mask": np.array(subset)} if subset else {})[0]
            for env in (native, sync)
        ]
        assert data_equivalence(*starts)
        for actions in random_actions(native, 20, 3):
            (*ours, info), (*theirs, expected) = native.step(actions), sync.step(actions)
            assert data_equivalence(ours, theirs)
            assert data_equivalence(info, expected) if expected else not info["_age"].any()
            assert (native.action_masks() == np.array(sync.call("action_masks"))).all()


def test_time_limit_fires_on_time_and_reset_clears_it(env_case):
    envs = gym.make_vec(env_case[0], 2, **env_case[1])
    zeros = np.zeros(2, int)
    for steps in (400, 1000, 1002):
        envs.reset(seed=0)
        results = [envs.step(zeros) for _ in range(steps)]
        assert [i + 1 for i, result in enumerate(results) if result[3].any()] == [1000][
            : steps // 1000
        ]
    _, rewards, _, _, info = results[1000]
    assert not rewards.any()
    assert not info["_distortion"].any()


def test_sb3_vec_env_equals_dummy_vec_env(env_case):
    name, fields = env_case
    dummy = DummyVecEnv([lambda: gym.make(name, max_episode_steps=6, mask="useful", **fields)] * 3)
    native = AgeDistortionVecEnv(
        3, dummy.get_attr("problem")[0], max_episode_steps=6, mask="useful"
    )
    assert native.seed(4) == dummy.seed(4)
    assert (native.reset() == dummy.reset()).all()
    for actions in random_actions(native, 20, 3):
        assert data_equivalence(native.step(actions), dummy.step(actions))
        assert data_equivalence(native.env_method("action_masks"), dummy.env_method("action_masks"))


def all_kinds(name, fields):
    single = gym.make(name, **fields)
    sb3 = AgeDistortionVecEnv(2, single.unwrapped.problem, max_episode_steps=9)
    vector = gym.make_vec(name, 2, max_episode_steps=9, **fields)
    single.reset(seed=3)
    vector.reset(seed=3)
    sb3.seed(3)
    sb3.reset()
    return (single, None), (vector, 2), (sb3, 2)


def test_results_are_never_changed_by_later_steps(env_case):
    for env, count in all_kinds(*env_case):
        kept = [(r, copy.deepcopy(r)) for r in map(env.step, random_actions(env, 30, count))]
        assert all(data_equivalence(*pair) for pair in kept)


def test_seeds_copies_and_pickles_give_the_same_run(env_case):
    for (env, count), (twin, _) in zip(all_kinds(*env_case), all_kinds(*env_case), strict=True):
        actions = random_actions(env, 30, count)
        for action in actions[:4]:
            env.step(action)
            twin.step(action)
        envs = env, twin, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
        runs = [[each.step(action) for action in actions] for each in envs]
        assert all(data_equivalence(runs[0], run) for run in runs[1:])


@pytest.mark.slow
def test_ids_are_known_in_spawned_workers(env_case):
    name, fields = env_case
    spawned = gym.make_vec(name, 1, "async", vector_kwargs={"context": "spawn"}, **fields)
    expected = gym.make(name, **fields).reset(seed=1)[0]
    assert (spawned.reset(seed=1)[0][0] == expected).all()
    spawned.close()


@pytest.mark.slow
def test_ids_are_known_in_sb3s_spawned_workers():
    name = "agedist_env:AgeDistortionSporadic-v0"  # the last to be registered
    fields = {"eta": 0.5}
    expected = gym.make(name, **fields).reset(seed=1)[0]
    spawning = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    workers = make_vec_env(name, seed=1, env_kwargs=fields, **spawning)
    assert (workers.reset()[0] == expected).all()
    assert workers.env_method("action_masks")[0][0]
    workers.close()


@pytest.mark.parametrize("action", [-1, 1000, 0.5, None, "0", [0, 1]])
def test_actions_outside_the_space_are_refused(env_case, action):
    for env, count in all_kinds(*env_case):
        with pytest.raises(InputError, match="action"):
            env.step([action] * count if count else action)


def test_wrong_keywords_are_refused():
    with pytest.raises(InputError, match="did you mean 'buffer_size'"):
        AgeDistortionEnv(buffersize=3)
    with pytest.raises(InputError, match="did you mean 'onehot'"):
        AgeDistortionEnv(observation="one_hot")
    with pytest.raises(InputError, match="variant is 'headerless'"):
        gym.make("agedist_env:AgeDistortionErasure-v0", problem=Problem(bits=3))


def test_problem_and_keywords_combine():
    name = "agedist_env:AgeDistortionHeaderless-v0"
    assert gym.make(name, problem=Problem(eta=1), bits=4).unwrapped.problem == Problem(
        eta=1, bits=4
    )
    assert gym.make(name, problem=Problem(eta=1)).unwrapped.problem.bits == 3
    assert gym.make(name, problem=Problem(codewords=5)).unwrapped.problem.codewords == 5
