import warnings

import numpy as np
import pytest

from agedist_agents import Run, settings, train
from agedist_agents.horizon import Horizon
from agedist_agents.td.learner import TDSettings
from agedist_baselines import best_strategy, replay
from agedist_env import Problem, ProblemWarning, Trace
from oracles import setting_a

# A rare alarm is worth sending at any age up to K = 400, and waits for 100 slots on average.
ALARM = Problem((1, 1001), (0.995, 0.005), "geometric:0.01", 0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "steps"), [("maskable-ppo", 40_000), ("td", 60_000), ("lspi", 60_000)]
)
def test_agents_reach_as_far_back_as_pays(agent, steps, tmp_path):
    with warnings.catch_warnings(action="error", category=ProblemWarning):
        train(ALARM, agent, steps=steps, seed=1000).save(tmp_path)
    with pytest.warns(ProblemWarning, match="max_age=100 binds"):
        held = train(ALARM, agent, steps=steps // 4, seed=1000, settings={"max_age": 100})
    free = Run.load(tmp_path)
    assert (free.horizon, held.horizon) == (400, 100)
    policies = free.policy, best_strategy("s1", ALARM), held.policy
    trace = Trace(np.random.default_rng(0).geometric(0.01, 10_000).cumsum())
    reaching, simple, short = (replay(policy, ALARM, trace).cost for policy in policies)
    # By its seed, and so by rounding, a network lands from 2% below the simple rule to just at it.
    assert reaching < simple * (1 if agent == "td" else 1.02)
    assert short > simple * 1.1
    assert train(ALARM, start=free, steps=1).horizon == 400


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["ppo", "a2c", "dqn"])
def test_the_other_networks_grow_too(agent):
    small = {"envs": 16, "width": 8} | ({"batch_size": 16} if agent == "dqn" else {"n_steps": 8})
    with warnings.catch_warnings(action="ignore"):
        run = train(ALARM, agent, steps=1024, settings=small)
    assert (run.horizon > 128, run.steps) == (True, pytest.approx(1024, abs=128))


@pytest.mark.slow
def test_a_buffer_that_is_only_nominal_is_not_read():
    with warnings.catch_warnings(action="error", category=ProblemWarning):
        assert train(setting_a(5000, probs=(0.4, 0.6)), "td", steps=50_000).horizon == 128
        train(setting_a(300), "td", steps=50_000, settings={"max_age": 200})


def test_a_horizon_that_cannot_grow_says_why(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(settings, "available_memory", lambda: 1e6)
        with pytest.warns(ProblemWarning, match="memory held the horizon at 128"):
            train(ALARM, "td", steps=10_000)
    monkeypatch.setattr(TDSettings, "least_stage", 2)
    with pytest.warns(ProblemWarning, match="128 slots was still growing"):
        train(ALARM, "td", steps=10_000)


def test_a_horizon_that_memory_holds_back_seldom_asks_again(monkeypatch):
    free = [1e9, 0]  # taken from the end, one for each time that it asks
    monkeypatch.setattr(settings, "available_memory", free.pop)
    horizon = Horizon(ALARM, TDSettings())
    steps = 0
    while not horizon.should_grow():
        horizon.record(np.full(100, 127))
        steps += 100
    assert steps == 20_100
