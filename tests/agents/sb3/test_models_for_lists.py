"""`as_policy` gives a user's model just what the environment over a list gives it."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from agedist_agents import AgeDistortionVecEnv, as_policy
from agedist_baselines import evaluate
from agedist_env import AgeDistortionEnv, InputError, Problem

pytestmark = pytest.mark.slow
PROBLEMS = [Problem(eta=0.5), Problem((2, 30), gaps="uniform:2,6", eta=2)]
SPORADIC = [Problem((0, 20), eta=eta, variant="sporadic") for eta in (0.5, 1)]
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}


def flattened(**options):
    return DummyVecEnv([lambda: gym.wrappers.FlattenObservation(AgeDistortionEnv(**options))])


def native(**options):
    return AgeDistortionVecEnv(1, **options)


def normalised(**options):
    return VecNormalize(native(**options), norm_obs_keys=["context"])


@pytest.mark.parametrize("problems", [PROBLEMS, SPORADIC], ids=["packet", "sporadic"])
@pytest.mark.parametrize(
    ("algorithm", "policy", "make", "options"),
    [
        (PPO, "MlpPolicy", native, {}),
        (PPO, "MlpPolicy", flattened, {"context": True}),
        (PPO, "MultiInputPolicy", normalised, {"context": True, "observation": "onehot"}),
        (MaskablePPO, "MultiInputPolicy", native, {"context": True, "mask_in": "observation"}),
    ],
)
def test_it_acts_as_in_its_own_loop(problems, algorithm, policy, make, options):
    envs = make(problems=problems, mask="useful", **options)
    model = algorithm(policy, envs, **SMALL).learn(16)
    if make is normalised:
        envs.training = False
    for index, problem in enumerate(problems):
        act = as_policy(model, problem)
        own = AgeDistortionEnv(problem)
        envs.seed(0)
        envs.set_options({"problem": index})
        shown, levels = envs.reset(), own.reset(seed=0)[0]
        for _ in range(30):
            masks = {"action_masks": envs.action_masks()} if algorithm is MaskablePPO else {}
            action = model.predict(shown, deterministic=True, **masks)[0]
            assert act(levels[None]) == min(action[0], problem.buffer_size - 1)
            shown, levels = envs.step(np.full(1, 2))[0], own.step(2)[0]


@pytest.mark.filterwarnings("error::agedist_env.ProblemWarning")
def test_a_saved_model_scores_on_unseen_problems_unless_its_statistics_are_missing(tmp_path):
    longer = Problem(eta=0.35)
    for make in (native, normalised):
        model = PPO("MultiInputPolicy", make(problems=PROBLEMS, context=True), **SMALL).learn(16)
        model.save(tmp_path / make.__name__)
        if make is native:
            cost = evaluate(as_policy(model, longer), longer).cost
    assert evaluate(as_policy(PPO.load(tmp_path / "native"), longer), longer).cost == cost
    with pytest.raises(InputError, match="VecNormalize"):
        as_policy(PPO.load(tmp_path / "normalised"), longer)
    with pytest.raises(InputError, match="same variant"):
        as_policy(model, SPORADIC[0])
