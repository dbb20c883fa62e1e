"""`as_policy` does what the model does in its own loop, or refuses."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from agedist_agents import AgeDistortionVecEnv, GapCallback, as_policy
from agedist_baselines import RecordRegret, evaluate
from agedist_baselines.sampling.chains import has_memory, stepper
from agedist_env import InputError, ProblemWarning, action_masks
from oracles import setting_a

PROBLEM = setting_a(6)


def environments(wrapper=None, observation="onehot", keywords=(), **options):
    keywords = {"problem": PROBLEM, "observation": observation, **dict(keywords)}
    name = "agedist_env:AgeDistortion-v0"
    return make_vec_env(name, 4, wrapper_class=wrapper, env_kwargs=keywords, **options)


def trained(envs, algorithm=A2C):
    """Barely trained, with weights so large that every part of the input changes its actions."""
    options = {
        DQN: {"buffer_size": 100, "learning_starts": 100},
        MaskablePPO: {"n_steps": 8, "n_epochs": 1, "batch_size": 32},
        RecurrentPPO: {"n_steps": 8, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 8}},
    }.get(algorithm, {})
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    if isinstance(envs.observation_space, gym.spaces.Dict):
        policy = "MultiInputPolicy"
    model = algorithm(policy, envs, seed=0, **options).learn(32)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5)
    return model


def reloaded(model, folder, env=None):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", env)


def assert_acts_as_in_its_own_loop(policy, model):
    envs, step = model.get_env(), stepper(policy, 4)
    layer = envs
    while hasattr(layer, "venv"):
        layer.training, layer = False, layer.venv
    inputs, state, seen = envs.reset(), None, set()
    for _ in range(25):
        masks = {"action_masks": get_action_masks(envs)} if type(model) is MaskablePPO else {}
        actions, state = model.predict(inputs, state, deterministic=True, **masks)
        np.testing.assert_array_equal(step(np.array(envs.env_method("levels"))), actions)
        seen.update(actions.tolist())
        inputs = envs.step(actions)[0]
    assert len(seen) > 1


def stacked(env, **options):
    return wrappers.FrameStackObservation(env, 3, **options)


class Doubled(gym.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


STACKS = {
    "VecFrameStack": lambda: VecFrameStack(environments(), 3),
    "normalised, then stacked": lambda: VecFrameStack(VecNormalize(environments()), 2),
    "stacked, then normalised": lambda: VecNormalize(VecFrameStack(environments(), 2)),
    "stacked levels": lambda: environments(stacked, "levels"),
    "zero padding": lambda: environments(lambda env: stacked(env, padding_type="zero")),
    "stacked, then flat": lambda: environments(
        lambda env: wrappers.FlattenObservation(stacked(env)), "levels"
    ),
    "other processes": lambda: environments(
        stacked, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}
    ),
}
PLAIN = {
    "levels": lambda: environments(observation="levels"),
    "flat": lambda: VecNormalize(environments(wrappers.FlattenObservation, "levels")),
    "rewards only": lambda: VecNormalize(environments(Doubled), norm_obs=False),
    "metered": lambda: RecordRegret(environments(RecordRegret)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STACKS | PLAIN)
def test_wrappers_are_followed(name):
    model = trained((STACKS | PLAIN)[name]())
    policy = as_policy(model, PROBLEM)
    assert has_memory(policy) == (name in STACKS)
    assert_acts_as_in_its_own_loop(policy, model)
    model.get_env().close()


@pytest.mark.slow
def test_a_recurrent_model_keeps_its_state(tmp_path):
    model = trained(environments(), RecurrentPPO)
    policy = as_policy(reloaded(model, tmp_path), PROBLEM)
    assert_acts_as_in_its_own_loop(policy, model)
    meter = RecordRegret(AgeDistortionVecEnv(128, PROBLEM, observation="onehot"))
    meter.seed(0)
    inputs, state = meter.reset(), None
    for _ in range(120):
        actions, state = model.predict(inputs, state, deterministic=True)
        inputs = meter.step(actions)[0]
    ours, theirs = evaluate(policy, PROBLEM, steps=8000, warmup=60), meter.score()
    assert ours.method == "sampled"
    assert abs(ours.cost - theirs.cost) < 4 * np.hypot(ours.stderr, theirs.stderr)
    with pytest.raises(InputError, match="this model has memory"):
        evaluate(lambda observations: policy(observations), PROBLEM)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_normalised_model_needs_its_statistics(algorithm, tmp_path):
    model, path = trained(VecNormalize(environments()), algorithm), tmp_path / "statistics.pkl"
    model.get_env().save(path)
    for env in (None, environments(), VecNormalize(environments())):
        loaded = reloaded(model, tmp_path, env)
        with pytest.raises(InputError, match="pass vec_normalize="):
            as_policy(loaded, PROBLEM)
        for statistics in (path, model.get_env()):
            policy = as_policy(loaded, PROBLEM, vec_normalize=statistics)
            assert_acts_as_in_its_own_loop(policy, model)
    with pytest.raises(InputError, match="pass vec_normalize="):
        as_policy(
            algorithm.load(tmp_path / "model.zip", environments(), force_reset=False), PROBLEM
        )
    whole = reloaded(model, tmp_path, VecNormalize.load(path, environments()))
    assert_acts_as_in_its_own_loop(as_policy(whole, PROBLEM), model)
    wider = VecNormalize(VecFrameStack(environments(), 2))
    wider.obs_rms.count = 1000
    for wrong, message in [
        (False, "no observation of this problem"),
        (VecNormalize(environments()), "has seen 0 observations"),
        (wider, r"statistics are for observations of shape \(36,\)"),
        (tmp_path / "model.zip", "cannot read"),
        (environments(), "vec_normalize is"),
    ]:
        with pytest.raises(InputError, match=message):
            as_policy(reloaded(model, tmp_path), PROBLEM, vec_normalize=wrong)


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_model_with_raw_observations_needs_none(algorithm, tmp_path):
    model = trained(VecNormalize(environments(), norm_obs=False), algorithm)
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match="trained without normalised"):
        as_policy(loaded, PROBLEM, vec_normalize=VecNormalize(environments()))
    assert_acts_as_in_its_own_loop(as_policy(loaded, PROBLEM), model)
    loaded = reloaded(model, tmp_path, environments())  # which wipes the sign of raw inputs
    assert_acts_as_in_its_own_loop(as_policy(loaded, PROBLEM, vec_normalize=False), model)


def test_a_loaded_frame_stack_needs_its_environment(tmp_path):
    model = trained(STACKS["VecFrameStack"]())
    with pytest.raises(InputError, match="frame stack, load it with that environment"):
        as_policy(reloaded(model, tmp_path), PROBLEM)
    loaded = reloaded(model, tmp_path, STACKS["VecFrameStack"]())
    assert_acts_as_in_its_own_loop(as_policy(loaded, PROBLEM), model)


@pytest.mark.parametrize(
    ("wrapper", "shows_when_saved"),
    [
        (wrappers.NormalizeObservation, True),
        (lambda env: wrappers.TransformObservation(env, lambda o: 1 - o, None), True),
        (lambda env: wrappers.TransformAction(env, lambda a: 5 - a, None), False),
        (lambda env: wrappers.DelayObservation(env, 1), False),
    ],
)
def test_other_wrappers_are_refused(wrapper, shows_when_saved, tmp_path):
    model = trained(environments(wrapper))
    for each in [model, reloaded(model, tmp_path)][: 1 + shows_when_saved]:
        with pytest.raises(InputError, match="RecordRegret"):
            as_policy(each, PROBLEM)
    with pytest.raises(InputError, match="RecordRegret"):
        model.learn(10**9, callback=GapCallback(PROBLEM, every=10**9))


def test_another_problem_of_the_same_shape_is_noticed(tmp_path):
    model = trained(environments())
    sporadic = PROBLEM.replace(values=(0, 20), variant="sporadic", buffer_size=6)
    with pytest.warns(ProblemWarning, match="the model is for probs"):
        as_policy(model, PROBLEM.replace(probs=(0.5, 0.5)))
    with pytest.raises(InputError, match="the model is for values"):
        as_policy(model, sporadic)
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match="on another problem"):
        as_policy(loaded, sporadic)  # whose one-hot form also has 18 entries
    with pytest.raises(InputError, match="has 6 actions and this problem has 9"):
        as_policy(loaded, PROBLEM.replace(bits=3, buffer_size=9))  # and this one's too


def test_an_action_masker_is_followed_if_its_mask_is_one_of_ours():
    def masked(function):
        return trained(environments(lambda env: ActionMasker(env, function)), MaskablePPO)

    model = masked(lambda env: action_masks(env.unwrapped.levels()[None], PROBLEM, "useful")[0])
    assert_acts_as_in_its_own_loop(as_policy(model, PROBLEM), model)
    with pytest.raises(InputError, match="a mask of its own"):
        as_policy(masked(lambda env: np.arange(6) < 2), PROBLEM)


@pytest.mark.slow
def test_the_callback_scores_a_model_with_memory():
    model, callback = trained(STACKS["VecFrameStack"]()), GapCallback(PROBLEM)
    model.learn(20, callback=callback)
    score, longer = (
        callback.history[-1][1],
        evaluate(as_policy(model, PROBLEM), PROBLEM, steps=9999),
    )
    assert abs(score.cost - longer.cost) < 4 * np.hypot(score.stderr, longer.stderr)


SHOWN_MASK = {"mask_in": "observation", "mask": "useful"}
WITH_SHOWN_MASK = {
    "levels": lambda: environments(observation="levels", keywords=SHOWN_MASK),
    "flattened": lambda: environments(wrappers.FlattenObservation, "levels", SHOWN_MASK),
    "stacked": lambda: environments(stacked, keywords=SHOWN_MASK),
    "vec stacked": lambda: VecFrameStack(environments(keywords=SHOWN_MASK), 3),
    "normalised": lambda: VecNormalize(environments(keywords=SHOWN_MASK), norm_obs_keys=["obs"]),
}


@pytest.mark.parametrize("name", WITH_SHOWN_MASK)
def test_a_mask_in_the_observation_is_followed(name):
    model = trained(WITH_SHOWN_MASK[name]())
    assert_acts_as_in_its_own_loop(as_policy(model, PROBLEM), model)


def test_a_loaded_model_needs_the_mask_that_it_saw(tmp_path):
    model = trained(environments(keywords=SHOWN_MASK))
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match="say which, with mask="):
        as_policy(loaded, PROBLEM)
    with pytest.raises(InputError, match="with mask='present'"):
        as_policy(loaded, PROBLEM, mask="present")
    assert_acts_as_in_its_own_loop(as_policy(loaded, PROBLEM, mask="useful"), model)
    normalised = trained(WITH_SHOWN_MASK["normalised"]())
    with pytest.raises(InputError, match="VecNormalize"):
        as_policy(reloaded(normalised, tmp_path), PROBLEM, mask="useful")


def test_a_time_limit_that_a_library_has_replaced_is_passed_over(monkeypatch):
    class Replaced(wrappers.TimeLimit):
        def step(self, action):
            return super().step(action)

    monkeypatch.setattr(wrappers, "TimeLimit", Replaced)
    model = trained(environments())
    assert model.get_env().env_is_wrapped(Replaced)[0]
    assert_acts_as_in_its_own_loop(as_policy(model, PROBLEM), model)
