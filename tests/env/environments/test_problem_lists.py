"""An environment over a list runs each problem just as that problem's own environment does."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats
from stable_baselines3.common.vec_env import DummyVecEnv

from agedist_agents import AgeDistortionVecEnv
from agedist_env import AgeDistortionEnv, InputError, Problem, ProblemWarning, Trace

ID = "agedist_env:AgeDistortion-v0"
MARKOV = {"transition": [[0.9, 0.1], [0.3, 0.7]]}
PACKETS = [
    Problem(eta=0.5),
    Problem((2, 7), gaps="uniform:2,6", eta=0.05, **MARKOV),
    Problem((0, 3), (0.4, 0.6), "pmf:1=0.9,9000=0.1", eta=0.001),
    Problem(gaps="fixed:3", eta=10),
    Problem(eta=0.1, buffer_size=40),
]
LISTS = {
    "packet": PACKETS,
    "erasure": [problem.replace(variant="erasure") for problem in PACKETS],
    "sporadic": [
        Problem((0, 4, 20), (0.6, 0.2, 0.2), "geometric:0.4", 0.3, variant="sporadic"),
        Problem((0, 1, 2), (0.9, 0.05, 0.05), "fixed:2", 0.3, variant="sporadic"),
        Problem((0, 5, 9), (0.3, 0.3, 0.4), "poisson:7", 0.2, variant="sporadic"),
    ],
    "headerless": [
        Problem(codewords=5, eta=0.3),
        Problem(bits=4, gaps="poisson:3", eta=0.2, **MARKOV),
        Problem(probs=(0.9, 0.1), codewords=12, eta=0.2),
    ],
}
each_variant = pytest.mark.parametrize("problems", LISTS.values(), ids=LISTS)


def padded(observation, problem, size):
    """A problem's own observation, with empty entries up to `size`."""
    return np.insert(observation, problem.buffer_size, np.zeros(size - problem.buffer_size, int))


@pytest.mark.slow
@each_variant
@pytest.mark.parametrize("reward", ["cost", "sent"])
def test_each_problem_runs_as_in_its_own_environment(problems, reward):
    options = {"reward": reward, "mask": "useful", "render_mode": "ansi"}
    listed = AgeDistortionEnv(problems=problems, context=True, **options)
    size = max(problem.buffer_size for problem in problems)
    generator = np.random.default_rng(0)
    for index, problem in enumerate(problems):
        own = AgeDistortionEnv(problem, **options)
        for seed in (index, None):  # later episodes have the same arrivals too
            shown, info = listed.reset(seed=seed, options={"problem": index})
            expected, _ = own.reset(seed=seed)
            assert info == {"problem": index}
            for step in range(100):
                assert np.array_equal(shown["obs"], padded(expected, problem, size))
                assert np.array_equal(shown["context"], problem.context)
                assert np.array_equal(*(np.flatnonzero(e.action_masks()) for e in (listed, own)))
                assert listed.render() == own.render()
                if step == 50:
                    listed.np_random, own.np_random = map(np.random.default_rng, (7, 7))
                action = generator.integers(problem.buffer_size)
                shown, paid, _, _, info = listed.step(action)
                expected, own_paid, _, _, own_info = own.step(action)
                assert paid == pytest.approx(own_paid, rel=1e-12, abs=1e-12)
                own_info["problem"] = index
                assert {key: info[key] for key in own_info} == pytest.approx(own_info, rel=1e-12)


def test_an_action_past_a_short_buffer_sends_its_oldest_packet():
    env = AgeDistortionEnv(problems=[Problem(eta=0.1), Problem(gaps="fixed:9", eta=0.75)])
    env.reset(seed=0, options={"problem": 1})
    info = env.step(37)[4]
    assert (info["age"], info["clipped"]) == (2, True)


def test_episodes_draw_the_problems_evenly_and_independently():
    envs = gym.make_vec(ID, 1000, problems=PACKETS)
    first, second = envs.reset(seed=0)[1]["problem"], envs.reset()[1]["problem"]
    assert stats.chisquare(np.bincount(5 * first + second, minlength=25)).pvalue > 0.001


@pytest.mark.slow
@each_variant
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_environment_equals_gymnasiums(problems, mode):
    options = {"problems": problems, "context": True, "mask": "useful", "mask_in": "observation"}
    options |= {"max_episode_steps": 6, "reset_info": mode == "NextStep"}
    native = gym.make_vec(ID, 7, autoreset_mode=mode, **options)
    sync = gym.make_vec(ID, 7, "sync", {"autoreset_mode": mode}, **options)
    starts = [envs.reset(seed=3, options={"problem": 1}) for envs in (native, sync)]
    assert data_equivalence(*starts)
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), sync.step(actions))


@pytest.mark.slow
@each_variant
def test_sb3s_form_equals_its_dummy(problems):
    options = {"problems": problems, "context": True, "max_episode_steps": 6}
    both = AgeDistortionVecEnv(3, **options), DummyVecEnv([lambda: gym.make(ID, **options)] * 3)
    for envs in both:
        envs.seed(5)
        envs.set_options([{"problem": 2}, {}, {"problem": 0}])
        envs.reset()
    assert [both[0].reset_infos[row]["problem"] for row in (0, 2)] == [2, 0]
    for actions in np.random.default_rng(0).integers(4, size=(30, 3)):
        ours, theirs = (envs.step(actions) for envs in both)
        assert data_equivalence((dict(ours[0]), *ours[1:]), (dict(theirs[0]), *theirs[1:]))
        assert both[0].reset_infos == both[1].reset_infos


def test_a_vector_reset_chooses_for_each_environment():
    envs = gym.make_vec(ID, 3, problems=PACKETS)
    assert envs.reset(options={"problem": np.array([4, 0, 2])})[1]["problem"].tolist() == [4, 0, 2]
    envs.reset(options={"problem": 1, "reset_mask": np.array([False, True, False])})
    assert envs.step(np.zeros(3, int))[4]["problem"].tolist() == [4, 1, 2]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_its_own_choice_of_problem(copied):
    env = AgeDistortionEnv(problems=PACKETS)
    env.reset(seed=0, options={"problem": 3})
    other = copied(env)
    assert np.count_nonzero(other.reset(seed=0, options={"problem": 0})[0]) > 1
    assert all(np.count_nonzero(env.step(0)[0]) == 1 for _ in range(20))  # its K is 1


@pytest.mark.slow
def test_it_passes_gymnasiums_checks_and_is_rebuilt_from_json():
    env = gym.make(ID, problems=["A17", PACKETS[1]], context=True, render_mode="rgb_array")
    check_env(env.unwrapped)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problems == (Problem.named("A17"), PACKETS[1])
    assert not hasattr(env.unwrapped, "problem")


def test_keywords_and_ids_change_every_problem():
    env = gym.make("agedist_env:AgeDistortionErasure-v0", problems=PACKETS[:2], erasure=0.5)
    changed = [each.replace(variant="erasure", gaps="geometric:0.5") for each in PACKETS[:2]]
    assert list(env.unwrapped.problems) == changed


def test_the_context_is_as_documented():
    problem = Problem((2, 7), gaps="pmf:1=0.5,5=0.5", eta=0.5, bits=4, **MARKOV)
    logs = np.log([0.5, 3, 13 / 9, problem.buffer_size, 3, 8])
    assert problem.context == pytest.approx([*logs, 0.75, 0.25, 0.9, 0.7, np.log(4), 0], rel=1e-6)
    assert Problem().context[2] == pytest.approx(np.log(stats.geom(0.2).moment(2) / 25))
    shown, info = AgeDistortionEnv(problem, context=True).reset(seed=0)
    assert np.array_equal(shown["context"], problem.context)
    assert not info


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"problems": []}, "is empty"),
        ({"problems": Problem()}, "give a list"),
        ({"problems": "A17"}, "give a list"),
        ({"problems": set(PACKETS)}, "give a list"),
        ({"problems": [Problem(), None]}, "problem 1 of the list is None"),
        ({"problems": ["A17", "eight"]}, "problem 1 .* 8 levels, and problem 0 .* 2 levels"),
        ({"problems": ["A17", "H3"]}, "is headerless, .* is packet"),
        ({"problem": PACKETS}, "as problems="),
        ({"problem": "A17", "problems": PACKETS}, "both"),
        ({"problems": PACKETS, "trace": Trace([1, 4])}, "one problem"),
        ({"context": "yes"}, "True or False"),
    ],
)
def test_bad_lists_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        AgeDistortionEnv(**keywords)


@pytest.mark.parametrize("chosen", [5, -1, 1.5, True, "A17", PACKETS[0], [0, 1, 2]])
def test_reset_refuses_what_is_no_index(chosen):
    with pytest.raises(InputError, match="index"):
        gym.make_vec(ID, 2, problems=PACKETS).reset(options={"problem": chosen})


def test_a_single_problem_has_none_to_choose():
    with pytest.warns(ProblemWarning, match="ignores"):
        AgeDistortionEnv().reset(options={"problem": 0})
