"""A copy of an environment with a generator of its own shows a planner nothing of the future."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from agedist_env import AgeDistortionEnv, AgeDistortionVectorEnv, InputError, Trace

ID = "agedist_env:AgeDistortion-v0"
RANDOM = np.random.default_rng(0)
TIMES = RANDOM.integers(1, 7, 300).cumsum()
IMPORTANCE = RANDOM.choice([1.0, 20.0], TIMES[-1]) + RANDOM.uniform(-0.5, 0.5, TIMES[-1])
CASES = {
    "packet": {},
    "headerless": {"bits": 3},
    "Tunstall": {"codewords": 5},
    "erasure": {"variant": "erasure"},
    "erasure with memory": {"variant": "erasure", "gaps": "uniform:2,6"},
    "sporadic": {"variant": "sporadic"},
    "recorded times": {"trace": Trace(TIMES)},
    "recorded importance": {"trace": Trace(TIMES, IMPORTANCE)},
    "recorded erasures": {"variant": "erasure", "trace": Trace(TIMES, IMPORTANCE)},
}
COPIERS = {"deepcopy": copy.deepcopy, "pickle": lambda env: pickle.loads(pickle.dumps(env))}


@pytest.fixture(params=CASES)
def options(request):
    return {"eta": 0.5} | CASES[request.param]


def future(env, action=1):
    return tuple(np.asarray(env.step(action)[1]).tobytes() for _ in range(25))


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
@pytest.mark.parametrize("vector", [False, True], ids=["single", "vector"])
def test_each_generator_gives_a_copy_its_own_future(options, copier, vector):
    env = gym.make_vec(ID, 2, **options) if vector else gym.make(ID, **options)
    action = [1, 1] if vector else 1
    env.reset(seed=0)
    future(env, action)

    def reseeded(seed):
        simulator = copier(env)
        simulator.np_random = np.random.default_rng(seed)
        assert (simulator.unwrapped.levels() == env.unwrapped.levels()).all()
        return future(simulator, action)

    futures = [reseeded(seed) for seed in (1, 2, 3, 1)]
    untouched = future(copier(env), action)
    assert futures[0] == futures[3]
    assert len({*futures, untouched}) == 4
    assert future(env, action) == untouched


def test_a_reset_after_setting_a_generator_equals_one_with_its_seed(options):
    seeded = AgeDistortionEnv(**options)
    given = AgeDistortionEnv(**options)
    given.reset(seed=9)
    given.np_random = np.random.default_rng(4)
    assert data_equivalence(seeded.reset(seed=4), given.reset())
    assert future(seeded) == future(given)


def test_the_native_vector_form_is_reseeded_as_single_environments_are(options):
    runs = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(ID, 3, mode, max_episode_steps=5, **options)
        envs.reset(seed=0)
        runs.append([])
        for step in range(14):  # also at the steps that only reset
            envs.set_attr("np_random", np.random.default_rng(step).spawn(3))
            runs[-1].append(envs.step(np.arange(3))[:2])
    assert data_equivalence(*runs)


def test_other_ways_to_set_a_generator():
    env = AgeDistortionEnv()
    env.reset(seed=0)
    same_again, private, public = (copy.deepcopy(env) for _ in range(3))
    same_again.np_random = same_again.np_random
    private._np_random = np.random.default_rng(1)
    public.np_random = np.random.default_rng(1)
    assert future(private) == future(public) != future(same_again) != future(env)
    with pytest.raises(InputError, match="np_random is 7"):
        env.np_random = 7


def erasures_before_success(envs):
    """How many more slots are erased in each environment."""
    slots = [envs.step(np.zeros(envs.num_envs, int))[4]["erased"] for _ in range(60)]
    return np.argmin(slots, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "mean_left"),
    [
        ({"erasure": 0.75}, 3.0),
        ({"gaps": "pmf:1=0.3,2=0.3,3=0.1,9=0.3"}, 0.75 * 6),
        ({"trace": Trace(np.cumsum([1, 2, 3, 9, 9, 9, 1, 2]))}, 0.75 * 6),
    ],
    ids=["independent", "with memory", "recorded"],
)
def test_the_next_success_is_drawn_again_given_the_erasures_so_far(channel, mean_left):
    envs = AgeDistortionVectorEnv(4000, variant="erasure", **channel)
    envs.reset(seed=0)
    waiting = np.all([envs.step(np.zeros(4000, int))[4]["erased"] for _ in range(2)], axis=0)
    simulators = copy.deepcopy(envs)
    simulators.np_random = np.random.default_rng(1)
    real = erasures_before_success(envs)[waiting]
    simulated = erasures_before_success(simulators)[waiting]
    assert abs(simulated.mean() - mean_left) < 4 * stats.sem(simulated)
    assert abs(np.corrcoef(real, simulated)[0, 1]) < 4 / np.sqrt(len(real))


@pytest.mark.slow
@pytest.mark.parametrize("source", [{}, {"transition": [[0.9, 0.1], [0.3, 0.7]]}])
def test_the_values_of_headerless_bits_are_drawn_again(source):
    envs = AgeDistortionVectorEnv(4000, bits=2, gaps="fixed:2", eta=0.1, reward="sent", **source)
    envs.reset(seed=0)
    simulators = copy.deepcopy(envs)
    simulators.np_random = np.random.default_rng(1)
    real, simulated = (each.step(np.zeros(4000, int))[1] for each in (envs, simulators))
    assert stats.ks_2samp(real, simulated).pvalue > 0.001
    assert abs(np.corrcoef(real, simulated)[0, 1]) < 4 / np.sqrt(4000)


def test_buffered_packets_keep_their_recorded_importance():
    env = AgeDistortionEnv(eta=0.1, trace=Trace(TIMES, IMPORTANCE), reward="sent")
    env.reset(seed=0)
    for _ in range(5):
        env.step(env.action_space.n - 1)
    oldest = np.count_nonzero(env.levels()) - 1
    simulator = copy.deepcopy(env)
    simulator.np_random = np.random.default_rng(5)
    assert simulator.step(oldest)[1] == env.step(oldest)[1]
