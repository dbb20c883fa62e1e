"""Masks in `info` and in observations, `info` at reset, and the vector forms of both."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import DummyVecEnv

from agedist_agents import AgeDistortionVecEnv
from agedist_baselines import RecordRegret, evaluate, freshest
from agedist_env import AgeDistortionEnv, AgeDistortionVectorEnv, InputError, Problem, Trace

ID = "agedist_env:AgeDistortion-v0"
OPTIONS = [
    {},
    {"mask_in": "info", "mask": "useful"},
    {"mask_in": "info", "reset_info": True},
    {"mask_in": "observation", "observation": "onehot", "mask": "useful"},
    {"mask_in": "observation", "reset_info": True},
]


def described(options):
    return "-".join(map(str, options.values()))


@pytest.mark.parametrize("mask", ["present", "useful"])
def test_masks_are_those_of_action_masks_and_change_nothing_else(env_case, mask):
    name, fields = env_case
    envs = [gym.make(name, mask=mask, mask_in=to, **fields) for to in (None, "info", "observation")]
    results = [env.reset(seed=0) for env in envs]
    assert results[0][1] == {}
    for _ in range(30):
        plain, in_info, in_observation = results
        expected, given = envs[0].unwrapped.action_masks(), in_info[-1].pop("action_mask")
        assert data_equivalence(given, expected.astype(np.int8))
        assert data_equivalence(in_info, plain)
        assert data_equivalence(in_observation, ({"obs": plain[0], "mask": expected}, *plain[1:]))
        action = envs[0].action_space.sample(mask=given)
        assert expected[action]
        results = [env.step(action) for env in envs]


@pytest.mark.parametrize("options", OPTIONS[1:], ids=described)
def test_both_checkers_pass_without_warnings(options):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, **options).unwrapped)
        env_checker.check_env(gym.make(ID, **options))


@pytest.mark.parametrize("metered", [False, True])
def test_reset_info_has_the_keys_and_types_of_a_step(env_case, metered):
    env = gym.make(env_case[0], reset_info=True, mask_in="info", **env_case[1])
    env = RecordRegret(env) if metered else env
    first, second = env.reset(seed=0)[1], env.step(0)[4]
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in second.items()}
    assert (first["stepped"], second["stepped"]) == (False, True)
    assert not any(first[key] for key in first.keys() - {"action_mask", "regret_exact"})


def side_by_side(native, sync, mode):
    """Each pair of results of one run, in which the episodes end together and then apart."""
    generator = np.random.default_rng(0)
    yield native.reset(seed=5), sync.reset(seed=5)
    for step in range(16):
        actions = generator.integers(native.single_action_space.n, size=3)
        results = native.step(actions), sync.step(actions)
        yield results
        due = results[1][3] & (mode is AutoresetMode.DISABLED) | [step == 6, False, False]
        if due.any():
            yield tuple(env.reset(options={"reset_mask": due}) for env in (native, sync))


def pair(name, mode, **options):
    native = gym.make_vec(name, 3, max_episode_steps=4, autoreset_mode=mode, **options)
    modes = {"autoreset_mode": mode}
    return native, gym.make_vec(name, 3, "sync", modes, max_episode_steps=4, **options)


def assert_same(ours, theirs, mode=None):
    assert data_equivalence(ours[:-1], theirs[:-1], exact=True)
    info = dict(ours[-1])
    if mode is AutoresetMode.NEXT_STEP and len(ours) > 2 and "age" not in theirs[-1]:
        # Every environment was reset. Ours keeps the keys, with masks that are all False.
        assert not any(info.pop(key).any() for key in info.keys() - theirs[-1].keys())
    assert data_equivalence(info, theirs[-1], exact=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("options", OPTIONS, ids=described)
def test_native_vector_equals_sync_vector(env_case, mode, options):
    native, sync = pair(env_case[0], mode, **env_case[1], **options)
    assert native.metadata == sync.metadata
    assert native.observation_space == sync.observation_space
    for ours, theirs in side_by_side(native, sync, mode):
        assert_same(ours, theirs, mode)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_native_vector_equals_sync_vector_on_a_recording(mode):
    trace = Trace([2, 3, 7, 8, 14], np.resize([1, 20, 1], 14))
    envs = pair(ID, mode, trace=trace, variant="erasure", **OPTIONS[2])
    for ours, theirs in side_by_side(*envs, mode):
        assert_same(ours, theirs, mode)


def regrets(info):
    """The meter's entries that some environment has."""
    kept = {k: v for k, v in info.items() if "regret" in k and info[f"_{k.lstrip('_')}"].any()}
    if "final_info" in info:
        kept["final"] = regrets(info["final_info"])
    return {k: v * kept[f"_{k}"] if f"_{k}" in kept else v for k, v in kept.items()}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("options", OPTIONS[::2], ids=described)
@pytest.mark.parametrize("variant", ["packet", "erasure"])
def test_the_vector_meter_equals_a_meter_on_each_environment(mode, options, variant):
    fields = {"eta": 0.5, "variant": variant, "max_episode_steps": 4, **options}
    native = RecordRegret(gym.make_vec(ID, 3, autoreset_mode=mode, **fields))
    each = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, [RecordRegret], **fields)
    total = 0.0
    for ours, theirs in side_by_side(native, each, mode):
        assert data_equivalence(regrets(ours[-1]), regrets(theirs[-1]))
        total += np.sum(ours[-1].get("regret", 0))
    assert total > 0


@pytest.mark.parametrize("options", OPTIONS[1:], ids=described)
def test_sb3_vec_env_equals_dummy_vec_env(env_case, options):
    name, fields = env_case
    dummy = DummyVecEnv([lambda: gym.make(name, max_episode_steps=4, **fields, **options)] * 3)
    native = AgeDistortionVecEnv(3, dummy.get_attr("problem")[0], max_episode_steps=4, **options)
    assert native.observation_space == dummy.observation_space

    def plain(observations):
        return dict(observations) if isinstance(observations, dict) else observations

    assert native.seed(4) == dummy.seed(4)
    assert data_equivalence(native.reset(), plain(dummy.reset()))
    for actions in np.random.default_rng(0).integers(native.action_space.n, size=(10, 3)):
        assert data_equivalence(native.reset_infos, dummy.reset_infos)
        observations, *rest = dummy.step(actions)
        assert data_equivalence(native.step(actions), (plain(observations), *rest))


def test_an_ended_episode_is_not_stepped_without_autoreset():
    envs = AgeDistortionVectorEnv(2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])


def test_call_and_get_attr_answer_as_sync_vector_does(env_case):
    options = {"render_mode": "ansi", "observation": "onehot", "mask": "useful", **env_case[1]}
    native, sync = pair(env_case[0], AutoresetMode.NEXT_STEP, **options)
    native.reset(seed=3)
    sync.reset(seed=3)
    for name in ("action_masks", "levels", "render", "np_random_seed"):
        assert data_equivalence(native.call(name), sync.call(name))
    for name in ("problem", "mask", "observation_space", "action_space", "render_mode"):
        assert native.get_attr(name) == sync.get_attr(name)
    draws = [[each.random() for each in envs.get_attr("np_random")] for envs in (native, sync)]
    assert draws[0] == draws[1]
    with pytest.raises(AttributeError, match="no 'gravity'"):
        native.get_attr("gravity")
    with pytest.raises(AttributeError, match="make a new one"):
        native.set_attr("mask", "present")


@pytest.mark.parametrize("shared", [True, False])
def test_generators_that_are_set_start_the_next_episodes(shared):
    native, sync = pair(ID, AutoresetMode.NEXT_STEP)
    native.reset(seed=1)
    if shared:
        native.np_random = generator = np.random.default_rng(7)
        sync.set_attr("np_random", np.random.default_rng(7))
        assert (native.np_random, native.np_random_seed) == (generator, -1)
    else:
        for envs in (native, sync):
            envs.set_attr("np_random", np.random.default_rng(7).spawn(3))
    assert_same(native.reset(), sync.reset())
    for _ in range(12):
        assert_same(native.step([0, 1, 2]), sync.step([0, 1, 2]), AutoresetMode.NEXT_STEP)
    with pytest.raises(InputError, match="np_random is 7"):
        native.np_random = 7


def test_an_unseeded_run_is_repeated_by_its_np_random_seed():
    first, second = AgeDistortionVectorEnv(50), AgeDistortionVectorEnv(50)
    assert_same(first.reset(), second.reset(seed=first.np_random_seed))


def test_minus_one_turns_off_the_time_limit_everywhere():
    for mode in ("vector_entry_point", "sync", "async"):
        envs = gym.make_vec(ID, 1, mode, max_episode_steps=-1)
        envs.reset(seed=0)
        assert not any(envs.step(np.zeros(1, int))[3][0] for _ in range(1001))
        envs.close()
    env, for_sb3 = gym.make(ID, max_episode_steps=-1), AgeDistortionVecEnv(max_episode_steps=-1)
    env.reset(seed=0)
    for_sb3.reset()
    assert not any(env.step(0)[3] or for_sb3.step(np.zeros(1, int))[2][0] for _ in range(1001))


def test_wrong_options_are_refused():
    with pytest.raises(InputError, match="did you mean 'observation'"):
        AgeDistortionEnv(mask_in="observations")
    with pytest.raises(InputError, match="reset_info is 'no'"):
        AgeDistortionEnv(reset_info="no")
    with pytest.raises(InputError, match="did you mean 'SameStep'"):
        AgeDistortionVectorEnv(autoreset_mode="same_step")


def test_the_meter_scores_alike_in_every_mode_and_with_every_option():
    """All of them take the same steps, if the resets of "NextStep" are not counted."""
    problem, scores = Problem(eta=0.5), []
    for mode, options in itertools.product(AutoresetMode, (OPTIONS[0], OPTIONS[4])):
        envs = AgeDistortionVectorEnv(
            64, problem, max_episode_steps=60, autoreset_mode=mode, **options
        )
        meter = RecordRegret(envs)
        meter.reset(seed=0)
        for _ in range(3 * (60 + (mode is AutoresetMode.NEXT_STEP))):
            truncated = meter.step(freshest(envs.levels()))[3]
            if mode is AutoresetMode.DISABLED and truncated.any():
                meter.reset(options={"reset_mask": truncated})
        scores.append(meter.score())
    assert [score.cost for score in scores] == pytest.approx([scores[0].cost] * 6)
    exact = evaluate(freshest, problem).cost
    assert scores[0].cost == pytest.approx(exact, abs=2 * scores[0].cost_margin)
