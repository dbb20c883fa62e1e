"""Running LSPI: a random start that fits the rewards, and then rounds of playing and solving."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from agedist_agents.agent import Agent, Learned, LearnedPolicy, Weights, derived_seed
from agedist_agents.horizon import Horizon
from agedist_agents.lspi.backlog import BacklogValues
from agedist_agents.lspi.equations import Equations, Transitions
from agedist_agents.lspi.packets import PacketValues
from agedist_agents.lspi.rewards import RewardFit, idle_rewards
from agedist_agents.lspi.values import ActionValues, GreedyPolicy
from agedist_agents.settings import ENTRY_BYTES, ENV_BYTES, HorizonSettings, setting
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.threads import one_blas_thread
from agedist_env import AgeDistortionVectorEnv, Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

_RANDOM_STEPS = 5120  # or a quarter of the run; a few fix the rewards
_SETTLING = 0.2  # the share of all steps, at the start, that only seeks a good policy
_SHORT_MEMORY = 0.6  # the weight that earlier rounds keep after one of those
_GROWTH = 2  # after them, a step's weight grows as this power of the steps since
_FIRST_DISCOUNT, _LAST_DISCOUNT = 0.9, 0.999  # while settling; there is none after that
_GRADIENT_BYTES = 4000  # of an environment, at the least


@dataclass(frozen=True)
class LSPISettings(HorizonSettings):
    steps: int = 2_000_000
    envs: int = setting(128, "Environments that are stepped together.")
    rounds: int = setting(300, "How often the equations are solved.")
    exploration: float = setting(
        0.6, "The standard deviation of the logarithm of an environment's stretch.", most=3
    )
    prior_weight: float = setting(1.0, "The weight of the prior that tables are small and smooth.")

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        observations = 2 * ENTRY_BYTES * self.first_size(problem)
        return {"envs": self.envs * (ENV_BYTES + _GRADIENT_BYTES + observations)}


def _blank_values(problem: Problem) -> ActionValues:
    form = BacklogValues if baselines_of(problem).sends == "bits" else PacketValues
    return form(problem)


def _discount(done: int, settled: float) -> float:
    """A discount keeps the first, poor policies' values small. The final policy has none."""
    if done >= settled:
        return 1.0
    first, last = 1 - _FIRST_DISCOUNT, 1 - _LAST_DISCOUNT
    return float(1 - first * (last / first) ** (done / settled))


def _fading(done: int, coming: int, settled: float) -> float:
    """The weight that the equations keep as a round of `coming` steps begins.

    Old rounds hold an old greedy policy, and an old first order of W. While those change fast the
    memory is short. It then grows with the run, so that the noise averages out.
    """
    since = max(done - settled, 0)
    return max(_SHORT_MEMORY, (since / (since + coming)) ** _GROWTH)


class LSPIAgent(Agent):
    name = "lspi"
    defaults = LSPISettings()
    settings: LSPISettings

    @classmethod
    def policy(cls, problem: Problem, weights: Weights, settings: LSPISettings) -> LearnedPolicy:
        return GreedyPolicy(problem, weights, _blank_values(problem))

    @classmethod
    def isolated(cls) -> AbstractContextManager[None]:
        return one_blas_thread()

    def learn(self) -> Learned:
        count, start = self.settings.envs, self.start
        earlier = start.steps if start else 0
        settled = _SETTLING * (earlier + self.settings.steps)
        self._horizon = Horizon(self.problem, self.settings, start.horizon if start else 0)
        self._values = values = _blank_values(self.problem)
        self._generator = np.random.default_rng([self.seed, 1])
        self._done = 0
        self._new_environments()

        if start:
            values.assign(start.weights["rewards"], start.weights["parameters"])
        left = math.ceil(self.settings.steps / count)
        if start and earlier >= settled:
            self._take_up_sums(start.weights)
        else:  # a run that is short beside this one, or on another source, is only a first guess
            random_steps = math.ceil(min(_RANDOM_STEPS / count, left / 4))
            self._begin_at_random(random_steps)
            left -= random_steps

        rounds = min(self.settings.rounds, left)
        for length in np.diff(np.linspace(0, left, rounds + 1).round()).astype(int).tolist():
            if self._horizon.should_grow():
                self._horizon.grow()
                self._new_environments()
            done = earlier + self._done
            self._equations.fade(_fading(done, length * count, settled))
            stretches = np.exp(self.settings.exploration * self._generator.normal(size=count))
            for _ in range(length):
                self._play(stretches, _discount(done, settled))
            change = self._equations.change(values, self.settings.prior_weight)
            self._transitions.follow(change)
            values.assign(self._fitted_rewards(), values.parameters + change)
            self.report(self._done, self._weights)
        self._horizon.warn_if_it_binds()
        return Learned(self._weights())

    def _new_environments(self) -> None:
        count, seen = self.settings.envs, self._horizon.seen
        self._envs = AgeDistortionVectorEnv(count, seen, reward="sent", trace=self.trace)
        seed = derived_seed(self.seed, seen.buffer_size)
        self._observations: Ints = self._envs.reset(seed=seed)[0]
        self._transitions = Transitions(count, len(self._values.parameters))

    def _step(self, actions: Ints) -> tuple[Ints, Ints, Floats]:
        """The observations that were acted on, the actions and the rewards. `info` is not read."""
        before = self._observations
        self._observations, rewards, *_ = self._envs.step(actions)
        self._done += len(actions)
        return before, actions, rewards

    def _begin_at_random(self, steps: int) -> None:
        """Send random packets for so many steps of each environment, and begin the sums."""
        values, variant = self._values, variant_of(self.problem)
        played = []
        for _ in range(steps):
            present = variant.buffers(self._observations) > 0
            played.append(self._step((self._generator.random(present.shape) * present).argmax(1)))
        rewards = np.concatenate([paid for _, _, paid in played])
        sent = [values.deliveries(observations, actions) for observations, actions, _ in played]
        has_erasures = variant.speaking_dynamics is not variant.dynamics
        idle = idle_rewards(sent, rewards, variant.highest_entry) if has_erasures else np.zeros(0)
        self._reward_fit = RewardFit(np.zeros((len(values.rewards) - 1, 3, 3)), idle)
        for deliveries, (_, _, paid) in zip(sent, played, strict=True):
            self._reward_fit.add(deliveries, paid)
        self._equations = Equations.blank(len(values.parameters))
        values.assign(self._fitted_rewards(), np.append(values.parameters[:-1], rewards.mean()))
        self.report(self._done, self._weights)

    def _play(self, stretches: Floats, gamma: float) -> None:
        """One step of every environment."""
        values, size = self._values, self._horizon.size
        observations, actions, rewards = self._step(values.act(self._observations, size, stretches))
        self._reward_fit.add(values.deliveries(observations, actions), rewards)
        self._transitions.pass_step(rewards)
        # A step with nothing to send, or that delivered nothing, is part of the wait for the next.
        rows = np.flatnonzero((observations[:, 0] > 0) & self._reward_fit.delivered(rewards))
        now = values.compare(observations, size, actions, rows)
        self._transitions.end(rows, now, gamma, values.parameters, self._equations)
        self._horizon.record(now.greedy_actions)

    def _fitted_rewards(self) -> Floats:
        return self._values.completed(self._reward_fit.solve())

    def _weights(self) -> Weights:
        return {
            "rewards": self._values.rewards,
            "parameters": self._values.parameters,
            "horizon": np.array(self._horizon.size),
            **{f"reward_{name}": sums for name, sums in vars(self._reward_fit).items()},
            **{f"td_{name}": sums for name, sums in vars(self._equations).items()},
        }

    def _take_up_sums(self, weights: Weights) -> None:
        """Go on with all that an earlier run has seen, as one longer run would."""

        def named(prefix: str) -> Weights:
            ours = (name for name in weights if name.startswith(prefix))
            return {name.removeprefix(prefix): weights[name].copy() for name in ours}

        self._reward_fit = RewardFit(**named("reward_"))
        self._equations = Equations(**named("td_"))
