"""A new agent is one class, its settings, and one line that registers it."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from sb3_contrib import TRPO, MaskablePPO

from agedist_agents import BufferPolicy, MaskableBufferPolicy, Run, train
from agedist_agents.agent import Agent, Learned, LearnedPolicy
from agedist_agents.registry import AGENTS, register
from agedist_agents.sb3.agents import NetworkAgent
from agedist_agents.sb3.settings import NetworkSettings, OnPolicySettings
from agedist_agents.settings import Settings, setting
from agedist_baselines import evaluate, freshest
from agedist_cli.main import main
from agedist_env import AgeDistortionVectorEnv, InputError, action_masks
from made_up_results import load_experiment
from oracles import setting_a
from visited import long_buffers

PROBLEM = setting_a(4)


@dataclass(frozen=True)
class QSettings(Settings):
    steps: int = 60_000
    first_value: float = setting(2.0, "Every action's value at the start.")
    step_size: str = setting("falling", "How it changes.", choices=("falling", "constant"))
    greedy: bool = setting(False, "Whether to act greedily while learning.")


def states_of(observations):
    return observations @ 3 ** np.arange(observations.shape[1])


class TablePolicy(LearnedPolicy):
    def act(self, observations):
        return self.weights["q"][states_of(observations)].argmax(axis=1)


class QLearning(Agent):
    """Tabular Q-learning, which has nothing to do with SB3."""

    name = "q-learning"
    defaults = QSettings()

    @classmethod
    def policy(cls, problem, weights, settings):
        return TablePolicy(problem, weights)

    def learn(self):
        size, count, settings = self.problem.buffer_size, 200, self.settings
        q = np.full((3**size, size), settings.first_value)
        envs = AgeDistortionVectorEnv(count, self.problem, reward="sent")
        generator = np.random.default_rng(self.seed)
        states = states_of(envs.reset(seed=self.seed)[0])
        for done in range(1, settings.steps // count + 1):
            actions = (
                q[states].argmax(1) if settings.greedy else generator.integers(size, size=count)
            )
            observations, rewards, *_ = envs.step(actions)
            following = states_of(observations)
            errors = rewards + 0.7 * q[following].max(axis=1) - q[states, actions]
            q[states, actions] += errors * (10 / (10 + done * (settings.step_size == "falling")))
            states = following
            self.report(done * count, lambda: {"q": q})
        return Learned({"q": q})


@dataclass(frozen=True)
class TRPOSettings(NetworkSettings):
    n_steps: int = setting(8, "Steps of each environment between updates.")
    batch_size: int = setting(1024, "Steps in a minibatch of the critic.")
    n_critic_updates: int = setting(2, "Passes of the critic over each rollout.")
    gae_lambda: float = setting(0.6, "The λ of advantage estimation.", most=1)
    target_kl: float = setting(0.05, "The trust region.")


class TRPOAgent(NetworkAgent):
    name = "trpo"
    algorithm = TRPO
    policy_class = BufferPolicy
    defaults = TRPOSettings()


class PlainMasked(NetworkAgent):
    name = "plain-masked"
    algorithm = MaskablePPO
    policy_class = MaskableBufferPolicy
    defaults = OnPolicySettings()


@pytest.fixture(autouse=True)
def registered():
    added = QLearning, TRPOAgent, PlainMasked
    for agent in added:
        register(agent)
    yield
    for agent in added:
        del AGENTS[agent.name]


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "steps"), [("q-learning", 60_000), ("trpo", 8192)])
def test_it_learns_is_stored_and_has_a_curve(agent, steps, tmp_path):
    train(PROBLEM, agent, steps=steps, curve_points=2).save(tmp_path)
    run = Run.load(tmp_path)
    assert evaluate(run.policy, PROBLEM).gap < evaluate(freshest, PROBLEM).gap / 2
    assert (run.agent, run.curve[-1]["steps"], len(run.curve)) == (agent, steps, 2)


def test_any_agent_whose_policy_takes_masks_is_scored_with_them():
    weights = train(PROBLEM, "plain-masked", steps=1, settings={"envs": 32}).policy.weights
    weights["unread_score"] = torch.tensor(100.0).numpy()  # so it prefers useless old packets
    buffers = long_buffers(PROBLEM)
    useful = action_masks(buffers, PROBLEM, "useful")

    def acts_usefully(agent):
        return useful[
            np.arange(len(buffers)), agent.policy(PROBLEM, weights, agent.defaults)(buffers)
        ].all()

    assert acts_usefully(PlainMasked)
    assert not acts_usefully(TRPOAgent)


def test_the_command_line_sets_words_flags_and_numbers_above_1(tmp_path, capsys):
    changes = ["--set", "step_size=constant", "--set", "greedy=true", "--set", "first_value=30"]
    flags = ["--K", "4", "--steps", "200", "--curve-points", "0", "--json", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["train", "--agent", "q-learning", *changes, *flags])
    expected = {"steps": 200, "first_value": 30, "step_size": "constant", "greedy": True}
    assert json.loads(capsys.readouterr().out)["settings"] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"step_size": "faling"}, "did you mean 'falling'"), ({"greedy": 1}, "give true or false")],
)
def test_an_experiment_checks_its_settings(changes, message):
    with pytest.raises(InputError, match=message):
        load_experiment(
            {"problems": ["A"], "agents": [{"agent": "q-learning", "settings": changes}]}
        )
