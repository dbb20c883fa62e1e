"""An assignment or a reset option takes effect, or says that it does not."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from agedist_agents import AgeDistortionVecEnv, Run, as_policy
from agedist_baselines import adp
from agedist_env import (
    AgeDistortionEnv,
    AgeDistortionVectorEnv,
    InputError,
    Problem,
    ProblemWarning,
    TunstallCode,
)
from oracles import DATA

ID = "agedist_env:AgeDistortion-v0"
PROBLEM = Problem(eta=0.5)
OTHER = PROBLEM.replace(probs=(0.5, 0.5))
FORMS = {
    "single": lambda: gym.make(ID, problem=PROBLEM).unwrapped,
    "vector": lambda: gym.make_vec(ID, 2, problem=PROBLEM),
    "sb3": lambda: AgeDistortionVecEnv(2, PROBLEM),
}
COPIES = {
    "itself": lambda env: env,
    "deep copy": copy.deepcopy,
    "pickled": lambda env: pickle.loads(pickle.dumps(env)),
}
each_form = pytest.mark.parametrize("make", FORMS.values(), ids=FORMS)
pytestmark = pytest.mark.filterwarnings("error::agedist_env.ProblemWarning")


@each_form
@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize(
    ("name", "other"), [("problem", OTHER), ("mask", "useful"), ("render_mode", "ansi")]
)
def test_what_an_environment_reports_cannot_be_changed(make, copied, name, other):
    env = copied(make())
    before = getattr(env, name)
    with pytest.raises(AttributeError, match=f"built for its {name}.*make a new one"):
        setattr(env, name, other)
    assert getattr(env, name) == before
    setattr(env, name, copy.deepcopy(before))  # which is no change


@pytest.mark.parametrize("form", ["vector", "sb3"])
def test_nor_can_the_number_of_environments(form):
    with pytest.raises(AttributeError, match="num_envs"):
        FORMS[form]().num_envs = 3


@each_form
@pytest.mark.parametrize("name", ["eta", "gaps", "reward", "trace", "max_episode_steps"])
def test_another_keyword_gets_a_warning(make, name):
    with pytest.warns(ProblemWarning, match=f"setting {name} changes nothing"):
        setattr(make(), name, 5)


def test_both_hold_through_gymnasiums_setters():
    sync = gym.make_vec(ID, 2, vectorization_mode="sync", problem=PROBLEM)
    for setter in (gym.make(ID, problem=PROBLEM).set_wrapper_attr, sync.set_attr):
        with pytest.raises(AttributeError, match="built for its problem"):
            setter("problem", OTHER)
        with pytest.warns(ProblemWarning, match="setting eta changes nothing"):
            setter("eta", 5)
        setter("episodes_seen", 5)


@pytest.mark.parametrize("form", ["vector", "sb3"])
def test_a_batch_refuses_set_attr(form):
    with pytest.raises(AttributeError, match="make a new one"):
        FORMS[form]().set_attr("problem", OTHER)


def test_sb3s_form_takes_no_generator():
    with pytest.warns(ProblemWarning, match="call seed"):
        FORMS["sb3"]().np_random = np.random.default_rng(0)


def test_as_policy_goes_by_the_problem_that_runs_and_not_by_one_left_on_a_wrapper():
    envs = make_vec_env(lambda: AgeDistortionEnv(PROBLEM), 2)
    envs.set_attr("problem", OTHER)
    with pytest.warns(ProblemWarning, match="unless you mean to test it on another"):
        as_policy(PPO("MlpPolicy", envs), OTHER)


def test_a_subclass_may_build_itself_anew_and_use_a_keywords_name():
    class Curriculum(AgeDistortionEnv):
        def harder(self):
            self.eta = self.problem.eta / 2
            super().__init__(eta=self.eta)

    env = Curriculum(eta=1)
    env.harder()
    assert env.reset(seed=0)[0].tolist() == AgeDistortionEnv(PROBLEM).reset(seed=0)[0].tolist()


def test_the_autoreset_mode_can_be_changed():
    envs = AgeDistortionVectorEnv(2, PROBLEM, max_episode_steps=1)
    envs.autoreset_mode = "SameStep"
    envs.reset(seed=0)
    assert "final_obs" in envs.step(np.zeros(2, int))[4]
    assert envs.metadata["autoreset_mode"] is gym.vector.AutoresetMode.SAME_STEP
    assert AgeDistortionVectorEnv.metadata["autoreset_mode"] is gym.vector.AutoresetMode.NEXT_STEP
    with pytest.raises(InputError, match="autoreset_mode"):
        envs.autoreset_mode = "never"


@pytest.mark.parametrize("mode", [None, "sync", "vector_entry_point"])
def test_an_unknown_reset_option_gets_a_warning_and_changes_nothing(mode):
    env = gym.make_vec(ID, 2, vectorization_mode=mode) if mode else gym.make(ID)
    plain, _ = env.reset(seed=0, options={})
    with pytest.warns(ProblemWarning, match=r"reset ignores the options \['eta'\]"):
        observation, _ = env.reset(seed=0, options={"eta": 5})
    np.testing.assert_array_equal(observation, plain)
    if mode:
        with warnings.catch_warnings(action="error"):
            env.reset(options={"reset_mask": np.array([True, False])})


def test_so_does_one_that_is_set_in_sb3s_way():
    envs = FORMS["sb3"]()
    envs.set_options([{}, {"eta": 5}])
    with pytest.warns(ProblemWarning, match=r"reset ignores the options \['eta'\]"):
        envs.reset()
    envs.reset()


@pytest.mark.parametrize(
    ("make", "name", "other"),
    [
        (lambda: adp.PostDecisionModel(PROBLEM), "problem", OTHER),
        (lambda: TunstallCode(4, 0.3), "words", ("0", "1")),
        (lambda: TunstallCode(4, 0.3), "probs", np.full(4, 0.25)),
        (lambda: Run.load(DATA / "models1/dqn").policy, "horizon", 2),
        (lambda: Run.load(DATA / "models1/dqn").policy, "weights", {}),
    ],
)
def test_other_objects_refuse_what_they_would_not_follow(make, name, other):
    with pytest.raises(AttributeError, match=f"built for its {name}"):
        setattr(copy.deepcopy(make()), name, other)
