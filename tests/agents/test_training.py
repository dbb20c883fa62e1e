import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import agedist_baselines.solving.reference
import agedist_baselines.solving.solve
from agedist_agents import Run, as_policy, train
from agedist_agents.registry import AGENTS
from agedist_baselines import best_strategy, evaluate, freshest
from agedist_env import InputError, Problem
from agedist_env.variants import variant_of
from oracles import DATA, setting_a
from visited import long_buffers


@pytest.mark.parametrize(
    ("agent", "steps"),
    [
        ("maskable-ppo", 50_000),
        ("ppo", 100_000),
        ("a2c", 200_000),
        ("dqn", 150_000),
        ("td", 100_000),
    ],
)
def test_agents_beat_the_simple_strategies_without_the_solver(agent, steps, monkeypatch):
    problem = setting_a(12)
    with monkeypatch.context() as patch:
        patch.setattr(agedist_baselines.solving.solve, "Budget", None)  # any solve would now raise
        agedist_baselines.solving.reference._default_solution.cache_clear()
        run = train(problem, agent, steps=steps, seed=100)
    simple = min(evaluate(best_strategy(name, problem), problem).gap for name in ("s1", "s2", "s3"))
    assert evaluate(run.policy, problem).gap < simple


@pytest.mark.parametrize(
    ("agent", "problem"),
    [
        ("maskable-ppo", Problem(bits=3, eta=0.1)),
        ("maskable-ppo", Problem(codewords=5, eta=0.05)),
        ("maskable-ppo", Problem((0, 20), eta=0.5, variant="sporadic")),
        ("maskable-ppo", Problem(eta=0.4, variant="erasure")),
        ("td", Problem(eta=0.4, variant="erasure")),
        ("td", Problem((1, 5, 20), (0.5, 0.3, 0.2), "poisson:2", 0.7)),
        ("td", Problem((1e9, 2e10), transition=[[0.9, 0.1], [0.3, 0.7]], eta=4e8)),
    ],
)
def test_variants_are_learned(agent, problem):
    speaking_times = 160_000 if problem.code else 30_000
    steps = round(speaking_times * variant_of(problem).steps_per_speaking_time)
    run = train(problem, agent, steps=steps, seed=100)
    assert evaluate(run.policy, problem).gap < evaluate(freshest, problem).gap / 3


@pytest.mark.filterwarnings("ignore:max_age=.* binds")
@pytest.mark.parametrize("agent", AGENTS)
def test_runs_repeat_and_reload(agent, tmp_path, monkeypatch):
    one_epoch = {"policy": "MlpPolicy", "n_epochs": 1, "batch_size": 512}  # SB3 takes 320 updates
    monkeypatch.setattr(AGENTS["ppo-defaults"], "arguments", lambda *_: one_epoch)
    problem = setting_a(20)
    settings = {} if agent == "ppo-defaults" else {"envs": 32, "max_age": 12}
    run, watched, other = (
        train(problem, agent, steps=2048, seed=seed, settings=settings, curve_points=points)
        for seed, points in ((1, 0), (1, 3), (2, 0))
    )

    def same(first, second):
        return all(
            np.array_equal(w, second.policy.weights[k]) for k, w in first.policy.weights.items()
        )

    assert same(run, watched)
    assert not same(run, other)
    assert watched.curve[-1]["steps"] == run.steps == 2048
    watched.save(tmp_path)
    loaded, observations = Run.load(tmp_path), long_buffers(problem)
    assert loaded.to_dict() == watched.to_dict()
    assert (loaded.policy(observations) == run.policy(observations)).all()
    if agent != "td":
        model = AGENTS[agent].algorithm.load(tmp_path / "model.zip")
        assert (
            as_policy(model, problem, mask="useful")(observations) == run.policy(observations)
        ).all()
    with pytest.raises(InputError, match="exists"):
        run.save(tmp_path)
    with pytest.raises(InputError, match="trained policy is for eta"):
        evaluate(loaded.policy, problem.replace(eta=0.191))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "maskable_ppo"}, "did you mean 'maskable-ppo'"),
        ({"settings": {"learning_rat": 0.1}}, "did you mean 'learning_rate'"),
        ({"settings": {"gamma": 1.5}}, "gamma is 1.5"),
        ({"steps": 0}, "steps is 0"),
        ({"curve_start": 0}, "curve_start is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"settings": {"max_age": 0}}, "max_age is 0"),
    ],
)
def test_bad_training_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        train(Problem(bits=3), **arguments)


def test_a_curve_starts_early_however_long_the_run():
    def first_point(**options):
        run = train(setting_a(3), "td", steps=256_000, curve_points=2, **options)
        return run.curve[0]["steps"]

    assert (first_point(), first_point(curve_start=None)) == (1024, 2560)


def global_states():
    numpy_state = np.random.get_state()  # noqa: NPY002
    return pickle.dumps((random.getstate(), numpy_state, torch.get_rng_state().numpy()))


def short_run(agent, seed):
    small = {"envs": 16} | ({} if agent == "td" else {"batch_size": 64, "width": 8})
    run = train(setting_a(5), agent, steps=512, seed=seed, settings=small, curve_points=1)
    return pickle.dumps(run.policy.weights)


@pytest.mark.parametrize("agent", ["maskable-ppo", "dqn", "td"])
def test_the_callers_generators_are_left_alone(agent):
    before = global_states()
    short_run(agent, 0)
    assert global_states() == before


def test_they_are_left_alone_by_a_run_that_fails_too(monkeypatch):
    monkeypatch.setattr(AGENTS["dqn"].algorithm, "learn", None)
    before = global_states()
    with pytest.raises(TypeError):
        short_run("dqn", 0)
    assert global_states() == before


def test_runs_in_threads_are_those_that_they_would_be_alone():
    agents, seeds = ("maskable-ppo", "dqn", "ppo", "td"), (0, 1, 2, 3)
    alone = list(map(short_run, agents, seeds))
    finished = threading.Event()

    def keep_loading():  # which builds a network
        while not finished.wait(0.01):
            Run.load(DATA / "models1/dqn")

    with ThreadPoolExecutor(5) as pool:
        loading = pool.submit(keep_loading)
        try:
            together = list(pool.map(short_run, agents, seeds))
        finally:
            finished.set()
        loading.result()
    assert together == alone
