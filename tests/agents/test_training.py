import pickle
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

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
from oracles import DATA, same_weights, setting_a
from visited import long_buffers

THREE_LEVELS = Problem((1, 8, 20), (0.5, 0.35, 0.15), eta=0.55)


def seeds_for(agent):
    """Those to take in turn, until a run reaches its mark.

    Networks that train so briefly miss it on up to a third of seeds, and the processor's rounding
    decides on which. Rounding does not grow in the table of `td`.
    """
    return [100] if agent == "td" else range(100, 108)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "problem", "settings"),
    [  # Fewer steps between updates than by default suit a short run.
        ("maskable-ppo", THREE_LEVELS, {"steps": 8192, "envs": 32}),
        ("ppo", THREE_LEVELS, {"steps": 16_384, "envs": 32, "n_epochs": 4}),
        ("a2c", setting_a(12), {"steps": 200_000}),
        ("dqn", THREE_LEVELS, {"steps": 45_000, "batch_size": 256, "target_update_interval": 1024}),
        ("td", setting_a(12), {"steps": 100_000}),
    ],
)
def test_agents_beat_the_simple_strategies_without_solving(agent, problem, settings, monkeypatch):
    def trained(seed):
        with monkeypatch.context() as patch:
            patch.setattr(agedist_baselines.solving.solve, "Budget", None)  # any solve would raise
            agedist_baselines.solving.reference._default_solution.cache_clear()
            return train(problem, agent, settings=settings, seed=seed).policy

    simple = min(evaluate(best_strategy(name, problem), problem).gap for name in ("s1", "s2", "s3"))
    assert any(evaluate(trained(seed), problem).gap < simple for seed in seeds_for(agent))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "problem"),
    [
        ("maskable-ppo", Problem(bits=3, eta=0.1)),
        ("maskable-ppo", Problem(codewords=8, eta=0.05)),
        ("maskable-ppo", Problem((0, 20), eta=0.5, variant="sporadic")),
        ("maskable-ppo", Problem(eta=0.4, variant="erasure")),
        ("td", Problem(eta=0.4, variant="erasure")),
        ("td", Problem((1, 5, 20), (0.5, 0.3, 0.2), "poisson:2", 0.7)),
        ("td", Problem((1e9, 2e10), transition=[[0.9, 0.1], [0.3, 0.7]], eta=4e8)),
    ],
)
def test_variants_are_learned(agent, problem):
    steps = round(30_000 * variant_of(problem).steps_per_speaking_time)
    mark = evaluate(freshest, problem).gap / 3
    runs = (train(problem, agent, steps=steps, seed=seed) for seed in seeds_for(agent))
    assert any(evaluate(run.policy, problem).gap < mark for run in runs)


@pytest.fixture(scope="module", params=AGENTS)
def runs(request, tmp_path_factory):
    """Three short runs of one agent, and a folder that holds the one with a learning curve."""
    agent = request.param
    settings = {} if agent == "ppo-defaults" else {"envs": 32, "max_age": 6}

    def trained(**options):
        return train(setting_a(10), agent, steps=1024, settings=settings, **options)

    # SB3's own defaults would take 2,048 steps and 320 updates.
    short = {"policy": "MlpPolicy", "n_steps": 512, "n_epochs": 1, "batch_size": 512}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "max_age=.* binds")
        patch.setattr(AGENTS["ppo-defaults"], "arguments", lambda *_: short)
        made = SimpleNamespace(
            plain=trained(seed=1),
            with_curve=trained(seed=1, curve_points=2),
            other_seed=trained(seed=2),
            folder=tmp_path_factory.mktemp(agent),
        )
    made.with_curve.save(made.folder)
    return made


@pytest.mark.slow
class TestShortRuns:
    def test_a_seed_gives_one_run_with_or_without_a_curve(self, runs):
        assert same_weights(runs.plain, runs.with_curve)

    def test_another_seed_gives_another_run(self, runs):
        assert not same_weights(runs.plain, runs.other_seed)

    def test_the_curve_ends_at_the_last_step(self, runs):
        assert runs.with_curve.curve[-1]["steps"] == runs.plain.steps == 1024

    def test_a_loaded_run_has_the_same_record(self, runs):
        assert Run.load(runs.folder).to_dict() == runs.with_curve.to_dict()

    def test_a_loaded_run_and_its_model_act_the_same(self, runs):
        run = runs.plain
        policies = [Run.load(runs.folder).policy]
        if run.agent not in ("td", "lspi"):
            model = AGENTS[run.agent].algorithm.load(runs.folder / "model.zip")
            policies.append(as_policy(model, run.problem, mask="useful"))
        observations = long_buffers(run.problem)
        for policy in policies:
            np.testing.assert_array_equal(policy(observations), run.policy(observations))

    def test_a_saved_run_is_not_overwritten(self, runs):
        with pytest.raises(InputError, match="exists"):
            runs.plain.save(runs.folder)

    def test_a_loaded_policy_refuses_another_problem(self, runs):
        other = runs.plain.problem.replace(eta=0.381)
        with pytest.raises(InputError, match="trained policy is for eta"):
            evaluate(Run.load(runs.folder).policy, other)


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


@pytest.mark.slow
def test_a_curve_starts_early_however_long_the_run():
    def first_point(**options):
        run = train(setting_a(3), "td", steps=256_000, curve_points=2, **options)
        return run.curve[0]["steps"]

    assert (first_point(), first_point(curve_start=None)) == (1024, 2560)


def global_states():
    numpy_state = np.random.get_state()  # noqa: NPY002
    return pickle.dumps((random.getstate(), numpy_state, torch.get_rng_state().numpy()))


def short_run(agent, seed):
    small = {"envs": 16} | ({} if agent in ("td", "lspi") else {"batch_size": 64, "width": 8})
    run = train(setting_a(5), agent, steps=512, seed=seed, settings=small, curve_points=1)
    return pickle.dumps(run.policy.weights)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["maskable-ppo", "dqn", "td", "lspi"])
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


@pytest.mark.slow
def test_runs_in_threads_are_those_that_they_would_be_alone():
    agents, seeds = ("maskable-ppo", "dqn", "ppo", "td"), (0, 1, 2, 3)
    alone = list(map(short_run, agents, seeds))
    finished = threading.Event()

    def keep_loading():  # which builds a network
        while not finished.wait(0.05):
            Run.load(DATA / "models1/dqn")

    with ThreadPoolExecutor(5) as pool:
        loading = pool.submit(keep_loading)
        try:
            together = list(pool.map(short_run, agents, seeds))
        finally:
            finished.set()
        loading.result()
    assert together == alone
