"""Running a TD learner: a random start, and then new environments whenever the horizon grows."""

import math
from dataclasses import replace

import numpy as np

from agedist_agents.agent import Agent, Learned, LearnedPolicy, Report, Start, Weights, derived_seed
from agedist_agents.horizon import Horizon
from agedist_agents.td.backlog import BacklogLearner
from agedist_agents.td.learner import Learner, Round, TDSettings, exploring_rounds
from agedist_agents.td.packets import PacketLearner
from agedist_agents.td.sporadic import SporadicLearner
from agedist_baselines.solving.variants import baselines_of
from agedist_env import AgeDistortionVectorEnv, Problem, Trace
from agedist_env.observations import sent_entries
from agedist_env.support.arrays import Ints

_LEARNERS: dict[str, type[Learner]] = {
    "packets": PacketLearner,
    "window": SporadicLearner,
    "backlog": BacklogLearner,
}


def _learner_class(problem: Problem) -> type[Learner]:
    """The learner that the problem's variant asks for."""
    return _LEARNERS[baselines_of(problem).td_learner]


class _Environments:
    """A vector environment that remembers its last observations."""

    def __init__(
        self, count: int, seen: Problem, reward: str, trace: Trace | None, seed: int
    ) -> None:
        self._envs = AgeDistortionVectorEnv(count, seen, reward=reward, trace=trace)
        self.observations: Ints = self._envs.reset(seed=seed)[0]

    def play(self, actions: Ints) -> Round:
        before = self.observations
        self.observations, rewards, _, _, info = self._envs.step(actions)
        return Round(before, actions, rewards, info, self.observations)


class TDAgent(Agent):
    name = "td"
    defaults = TDSettings()
    settings: TDSettings

    @classmethod
    def policy(cls, problem: Problem, weights: Weights, settings: TDSettings) -> LearnedPolicy:
        return _learner_class(problem).policy_class(problem, weights)

    def learn(self) -> Learned:
        horizon = Horizon(self.problem, self.settings, self.start.horizon if self.start else 0)
        learner = self._new_learner(self.settings, horizon)
        if self.start:
            self._restore(learner, self.start)
        self._run(learner, horizon, self.seed, self.report)
        horizon.warn_if_it_binds()
        return Learned(learner.weights())

    def _new_learner(self, settings: TDSettings, horizon: Horizon) -> Learner:
        learner = _learner_class(self.problem)(self.problem, settings)
        learner.begin(horizon.seen)
        return learner

    def _run(self, learner: Learner, horizon: Horizon, seed: int, report: Report) -> None:
        count = learner.settings.envs
        generator = np.random.default_rng([seed, 1])
        rounds = math.ceil(learner.settings.steps / count)
        exploring = exploring_rounds(rounds)

        seen = horizon.seen
        envs = _Environments(count, seen, learner.exploring_reward, self.trace, seed)
        for done in range(1, exploring + 1):
            actions = generator.integers(horizon.size, size=count)
            learner.explore(envs.play(sent_entries(envs.observations, actions, seen)))
            report(done * count, learner.weights)

        def learning_environments() -> _Environments:
            new_seed = derived_seed(seed, horizon.size)
            return _Environments(count, horizon.seen, "sent", self.trace, new_seed)

        if learner.exploring_reward != "sent":
            envs = learning_environments()
        for done in range(exploring + 1, rounds + 1):
            if horizon.should_grow():
                horizon.grow()
                learner.begin(horizon.seen)
                envs = learning_environments()
            played = envs.play(learner.act(envs.observations, generator))
            greedy_entries = learner.learn(played)
            horizon.record(greedy_entries)
            report(done * count, learner.weights)

    def _restore(self, learner: Learner, start: Start) -> None:
        """Give a new learner an earlier run's weights, and the step sizes that those had reached.

        A step size depends on how often its weight was updated, which a run does not store. So a
        trial run counts that anew, in no more steps than are about to be learned from.
        """
        steps = min(start.steps, self.settings.steps)
        trial = None
        if steps:
            settings = replace(self.settings, steps=steps, max_age=start.horizon)
            horizon = Horizon(self.problem, settings)
            trial = self._new_learner(settings, horizon)
            seed = self.seed + settings.envs  # past the seeds of the run's own environments
            self._run(trial, horizon, seed, lambda steps, weights: None)
        learner.restore(start, trial, start.steps / max(steps, 1))
