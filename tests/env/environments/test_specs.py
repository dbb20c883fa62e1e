"""An environment that is rebuilt from its spec's JSON gives the same run."""

import dataclasses
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from agedist_baselines import RecordRegret, solve
from agedist_env import InputError, Problem, ProblemWarning, Trace

ID = "agedist_env:AgeDistortion-v0"
TRACE = Trace([2, 3, 7, 8, 14], np.resize([1.25, 19.5, 0.5], 14))
KEYWORDS = {
    "problem": {"problem": Problem((1, 5, 20), (0.5, 0.3, 0.2), "poisson:2", 0.7)},
    "changed": {"problem": Problem(), "eta": 0.5, "mask_in": "observation"},
    "markov": {"problem": Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=1)},
    "coded": {"problem": Problem(codewords=5, eta=1)},
    "long": {"problem": Problem((0, 20), variant="sporadic", eta=1, buffer_size=30)},
    "numpy": {"values": np.array([1, 9]), "buffer_size": np.int64(20), "eta": np.float32(0.3)},
    "scipy": {"gaps": scipy.stats.randint(1, 8)},
    "table": {"gaps": {1: 0.25, 4: 0.75}},
    "trace": {"trace": TRACE},
    "bare trace": {"trace": Trace(TRACE.times), "problem": Problem(variant="erasure")},
}


def stored(env):
    return EnvSpec.from_json(env.spec.to_json())


def run(env):
    env.action_space.seed(0)
    return [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(20))]


@pytest.mark.parametrize("case", KEYWORDS)
def test_a_spec_survives_json(case):
    env = gym.make(ID, max_episode_steps=9, **KEYWORDS[case])
    rebuilt = gym.make(stored(gym.make(stored(env))))
    assert rebuilt.unwrapped.problem == env.unwrapped.problem
    assert data_equivalence(run(rebuilt), run(env), exact=True)
    envs = gym.make_vec(ID, 2, autoreset_mode=AutoresetMode.SAME_STEP, **KEYWORDS[case])
    assert data_equivalence(run(gym.make_vec(stored(envs))), run(envs), exact=True)


def test_each_id_survives_json_with_a_problem(env_case):
    env = gym.make(env_case[0], problem=Problem(**env_case[1]))
    assert data_equivalence(run(gym.make(stored(env))), run(env), exact=True)


def test_a_spec_needs_no_file(tmp_path):
    (path := tmp_path / "gaps.txt").write_text("5\n3\n9\n5\n")
    env = gym.make(ID, gaps=f"file:{path}")
    path.unlink()
    assert gym.make(stored(env)).unwrapped.problem.mean_gap == 5.5


def test_a_recording_of_a_later_format_is_refused():
    record = json.loads(gym.make(ID, trace=TRACE).spec.to_json())
    record["kwargs"]["trace"]["version"] = 2
    with pytest.raises(InputError, match="version 2; upgrade"):
        gym.make(EnvSpec.from_json(json.dumps(record)))


@pytest.mark.parametrize("own_solution", [False, True])
def test_a_meter_survives_json(own_solution):
    problem = Problem(eta=0.5)
    env = RecordRegret(gym.make(ID, problem=problem), solve(problem) if own_solution else None)
    assert '"agedist_baselines:RecordRegret"' in env.spec.to_json()
    assert gym.make(env.spec).solution is env.solution
    with warnings.catch_warnings(action="error"):
        assert data_equivalence(run(gym.make(stored(env))), run(env))


def test_a_meter_rebuilt_with_another_solution_says_so():
    problem = Problem(eta=0.5)
    bracket = dataclasses.replace(solve(problem), exact=False, lower=1.0)
    with pytest.warns(ProblemWarning, match="from 1 to"):
        gym.make(stored(RecordRegret(gym.make(ID, problem=problem), bracket)))
