"""Training a run further."""

import dataclasses
import io
import json

import numpy as np
import pytest
from stable_baselines3 import PPO

from agedist_agents import Run, train
from agedist_baselines import evaluate
from agedist_cli.main import main
from agedist_env import InputError, Problem, ProblemWarning, Trace
from oracles import DATA, setting_a

PROBLEM = setting_a(8)
TD = DATA / "format1/experiment/runs/a4-td-7-88c6a760"


def distance(first, second):
    ours, theirs = first.policy.weights, second.policy.weights
    return max(np.abs(ours[name] - theirs[name]).max() for name in ours)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:max_age=.* binds")
@pytest.mark.parametrize("agent", ["maskable-ppo", "a2c", "dqn"])
def test_a_network_goes_on_from_its_weights(agent):
    small = {"envs": 32, "max_age": 5, "width": 8} | ({} if agent == "dqn" else {"n_steps": 4})
    first = train(PROBLEM, agent, steps=256, settings=small)
    still = train(PROBLEM, start=first, seed=1, settings={"learning_rate": 0})
    moved, again = (train(PROBLEM, start=first, seed=1) for _ in range(2))
    assert distance(still, first) == distance(moved, again) == 0 < distance(moved, first)
    assert (moved.agent, moved.settings, moved.steps) == (agent, first.settings, 512)


def test_library_defaults_go_on_from_their_model(monkeypatch):
    def whole_policy(run):
        return PPO.load(io.BytesIO(run._sb3_model)).policy.parameters_to_vector()

    monkeypatch.setattr(PPO, "learn", lambda *_, **__: None)
    first, other = (train(PROBLEM, "ppo-defaults", seed=seed) for seed in (0, 1))
    further = train(PROBLEM, start=first, seed=1)
    assert (whole_policy(further) == whole_policy(first)).all()
    assert distance(further, first) == 0 < distance(other, first)
    with pytest.raises(InputError, match=r"only in model\.zip"):
        train(PROBLEM, start=dataclasses.replace(first, _sb3_model=None))


@pytest.mark.slow
def test_td_in_stages_learns_as_much_as_at_once():
    def error(run):
        return np.linalg.norm(run.policy.weights["table"] - reference.policy.weights["table"])

    def trained(steps, **options):
        return train(PROBLEM, "td", steps=steps, settings={"envs": 64, "shades": 1}, **options)

    reference = trained(400_000, seed=9)
    first = staged = trained(4000)
    for _ in range(9):
        staged = trained(4000, start=staged)
    assert error(staged) < min(0.6 * error(first), 1.5 * error(trained(40_000)))
    assert error(trained(640, start=reference)) < 0.1 * error(first)


def test_the_record_tells_every_stage(tmp_path):
    trace = Trace(np.cumsum(np.resize([1, 9, 5], 60)))
    first = train(PROBLEM, "td", steps=2560, seed=4, trace=trace, curve_points=1)
    with pytest.warns(ProblemWarning, match="trained on a recording"):
        train(PROBLEM, steps=1280, start=first, curve_points=1).save(tmp_path)
    run = Run.load(tmp_path)
    assert (run.steps, run.settings["steps"], run.seed, run.trace) == (3840, 1280, 0, None)
    assert (run.start["steps"], run.start["seed"], run.start["start"]) == (2560, 4, None)
    assert run.start["trace"] == first.trace == trace.to_dict()
    assert [point["steps"] for point in run.curve] == [2560, 3840]
    assert run.seconds > first.seconds


@pytest.mark.slow
@pytest.mark.parametrize("folder", [TD, DATA / "models1/dqn"], ids=["td", "dqn"])
def test_the_command_trains_a_run_of_the_first_release_further(folder, tmp_path, capsys):
    flags = ["--steps", "512", "--curve-points", "0", "--json"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["train", "--start", str(folder), "--out", str(tmp_path), *flags])
    old, new = Run.load(folder), Run.load(tmp_path)
    assert (old.trace, old.start) == (None, None)
    assert (new.problem, new.agent, new.steps) == (old.problem, old.agent, old.steps + 512)
    assert json.loads(capsys.readouterr().out)["gap"] == evaluate(new.policy, new.problem).gap


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": Problem(eta=0.9)}, "is for eta="),
        ({"agent": "ppo"}, "the run's is 'dqn'"),
        ({"settings": {"width": 9}}, "weights are for 8"),
        ({"start": "runs/first"}, r"Run\.load"),
        ({"settings": {"envs": 10**12}}, "lower envs"),
    ],
)
def test_what_cannot_go_on_is_refused(arguments, message):
    run = Run.load(DATA / "models1/dqn")
    with pytest.raises(InputError, match=message):
        train(**{"problem": run.problem, "start": run} | arguments)
