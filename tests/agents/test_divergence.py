"""The argmax of NaN is action 0, so a diverged agent must not pass for `freshest`."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO

from agedist_agents import AgeDistortionVecEnv, GapCallback, Run, as_policy, benchmark, train
from agedist_agents.registry import AGENTS, settings_for
from agedist_agents.td.table_learner import TableLearner
from agedist_baselines import S1, adp, evaluate, explain, replay
from agedist_cli.main import main
from agedist_env import InputError, Problem, ProblemWarning, Trace
from oracles import DATA

PROBLEM = Problem(eta=0.5)
SHORT = {"steps": 1024, "envs": 16}
USES = {
    "evaluate": lambda policy, problem: evaluate(policy, problem, steps=1280),
    "explain": lambda policy, problem: explain(policy, problem, steps=1280),
    "replay": lambda policy, problem: replay(policy, problem, Trace(np.arange(1, 200, 5))),
}


@pytest.mark.parametrize("agent", ["maskable-ppo", "ppo", "a2c", "dqn"])
@pytest.mark.parametrize("change", [{"learning_rate": 999_999}, {"learning_rate": 1e300}])
def test_training_stops_and_names_the_setting(agent, change):
    with pytest.raises(InputError, match=r"training diverged.*learning_rate=\d"):
        train(PROBLEM, agent, settings=SHORT | {"steps": 2048} | change)


def test_scores_far_below_zero_do_not_open_a_masked_action():
    """Weights near 1,000 give scores of −10⁹, on which sampling an action must not fail."""
    settings = {"steps": 2048, "envs": 16, "learning_rate": 1000}
    assert train(PROBLEM, settings=settings, seed=1000).steps == 2048


@pytest.mark.parametrize("network", ["suffix", "buffer", "mlp"])
def test_a_loss_that_overflows_is_noticed_too(network):
    with pytest.raises(InputError, match=r"training diverged.*ent_coef=1e\+300"):
        train(PROBLEM, "ppo", settings=SHORT | {"ent_coef": 1e300, "network": network})


@pytest.mark.parametrize("curve_points", [0, 2])
def test_a_table_that_diverges_is_noticed(curve_points, monkeypatch):
    begin = TableLearner.begin

    def begin_with_nan(learner, seen):
        begin(learner, seen)
        learner._entries[:] = np.nan

    monkeypatch.setattr(TableLearner, "begin", begin_with_nan)
    with pytest.raises(InputError, match="training diverged: the weights of td"):
        train(PROBLEM, "td", steps=2560, curve_points=curve_points)


def spoiled(run, factor):
    """The run as an earlier release would have stored it, had its weights grown by this factor."""
    weights = {
        name: array * np.float32(factor) if array.dtype.kind == "f" else array
        for name, array in run.policy.weights.items()
    }
    policy = AGENTS[run.agent].policy(run.problem, weights, settings_for(run.agent, run.settings))
    return dataclasses.replace(run, policy=policy)


@pytest.mark.parametrize("agent", ["dqn", "td", "lspi"])
@pytest.mark.slow
def test_a_stored_run_that_diverged_opens_whole_but_does_not_act(agent, tmp_path):
    sound = train(PROBLEM, agent, settings=SHORT)
    spoiled(sound, np.nan).save(tmp_path)
    with pytest.warns(ProblemWarning, match="training diverged"):
        run = Run.load(tmp_path)
    assert run.to_dict() == sound.to_dict()
    for use in USES.values():
        with pytest.raises(InputError, match="training diverged"):
            use(run.policy, PROBLEM)
    with pytest.raises(InputError, match="run's training diverged"):
        train(PROBLEM, start=run)


def test_finite_weights_whose_scores_overflow_do_not_act():
    run = spoiled(Run.load(DATA / "format4/ppo-suffix"), 1e15)
    with pytest.raises(InputError, match="scores overflow"):
        evaluate(run.policy, run.problem)
    with pytest.raises(InputError, match="run's training diverged"):
        train(run.problem, start=run)


@pytest.mark.slow
def test_the_command_says_so_in_a_line_and_keeps_the_earlier_run(tmp_path, capsys):
    train(PROBLEM, "dqn", settings=SHORT).save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    words = ["--start", str(tmp_path), "--out", str(tmp_path), "--overwrite", "--curve-points", "0"]
    with pytest.raises(SystemExit, match="2"):
        main(["train", *words, "--set", "learning_rate=1e12"])
    assert capsys.readouterr().err.startswith("error: training diverged")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_an_experiment_reports_it_and_keeps_the_other_rows(tmp_path):
    wild = {"agent": "dqn", "name": "wild", "settings": SHORT | {"learning_rate": 1e12}}
    experiment = {"problems": [PROBLEM], "agents": [wild], "policies": ["s1"], "seeds": 1}
    with warnings.catch_warnings(action="ignore"):
        results = benchmark(experiment, tmp_path, workers=1)
    (failed,) = results.missing
    assert "training diverged" in failed["error"]
    assert {row["method"] for row in results.rows} & {"s1", "wild"} == {"s1"}


# Users' models


def model_of(algorithm, **options):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    envs = AgeDistortionVecEnv(2, PROBLEM, observation="onehot", mask="useful")
    options |= {"buffer_size": 100} if algorithm in (DQN, QRDQN) else {}
    return algorithm(policy, envs, seed=0, **options)


def scale(network, factor):
    for weight in network.parameters():
        weight.data *= factor
    return network


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, MaskablePPO, QRDQN, TRPO, RecurrentPPO])
@pytest.mark.parametrize("factor", [np.nan, np.inf, 1e20], ids=["nan", "inf", "overflow"])
def test_an_sb3_model_is_refused_once_it_has_diverged(algorithm, factor):
    model = model_of(algorithm, policy_kwargs={"activation_fn": torch.nn.ReLU})
    policy = as_policy(model, PROBLEM)
    scale(model.policy, factor)
    for use in USES.values():
        with pytest.raises(InputError, match="training diverged"):
            use(policy, PROBLEM)


@pytest.mark.slow
def test_minus_infinity_is_a_mask_while_an_action_is_left():
    model = model_of(DQN)
    bias = model.q_net.q_net[-1].bias.data
    bias[:] = -np.inf
    with pytest.raises(InputError, match="best action as -inf"):
        evaluate(as_policy(model, PROBLEM), PROBLEM)
    bias[2] = 0
    always_two = evaluate(lambda batch: np.full(len(batch), 2), PROBLEM).cost
    assert evaluate(as_policy(model, PROBLEM), PROBLEM).cost == always_two


def test_the_gap_callback_warns_and_lets_training_end():
    model = model_of(DQN)
    scale(model.policy, np.nan)
    callback = GapCallback(PROBLEM, every=10)
    with pytest.warns(ProblemWarning, match="no gap at step .* training diverged"):
        model.learn(20, callback)
    assert (model.num_timesteps >= 20, callback.history) == (True, [])


def q_network(factor):
    size = PROBLEM.buffer_size
    layers = torch.nn.Linear(size, 16), torch.nn.ReLU(), torch.nn.Linear(16, size)
    for layer in layers[::2]:
        torch.nn.init.ones_(layer.weight)
    return scale(torch.nn.Sequential(*layers), factor)


def greedy(network):
    return lambda batch: network(torch.tensor(batch).float()).argmax(1).numpy()


class WithMemory:
    def __init__(self, network):
        self._act = greedy(network)

    def initial_state(self, chains):
        return None

    def __call__(self, observations, state):
        return self._act(observations), state


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("wrap", [greedy, WithMemory])
@pytest.mark.parametrize("factor", [np.nan, 1e20])
@pytest.mark.slow
def test_a_torch_network_inside_any_function_gets_a_warning(use, wrap, factor):
    with pytest.warns(ProblemWarning, match="training has probably diverged"):
        USES[use](wrap(q_network(factor)), PROBLEM)


def test_a_network_that_masks_with_minus_infinity_gets_none():
    class Masked(torch.nn.Module):
        def forward(self, batch):
            chosen = torch.as_tensor(S1(PROBLEM, 4)(batch.long().numpy()))
            return torch.eye(PROBLEM.buffer_size)[chosen].log()

    with warnings.catch_warnings(action="error"):
        cost = evaluate(greedy(Masked()), PROBLEM).cost
    assert cost == pytest.approx(evaluate(S1(PROBLEM, 4), PROBLEM).cost)


@pytest.mark.parametrize("factor", [np.nan, 1e20])
def test_a_value_network_is_refused(factor):
    network = q_network(factor).append(torch.nn.Linear(PROBLEM.buffer_size, 1))
    with pytest.raises(InputError, match="training diverged"):
        adp.lower_bound(PROBLEM, network, steps=1280)
