"""`BufferNetwork` inside SB3's policy classes, and the wrapper that feeds it."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from agedist_agents.sb3.network import ABSENT, BufferNetwork
from agedist_env import Problem
from agedist_env.support.arrays import Array


class NetworkInput(VecEnvWrapper):
    """Levels as plain numbers, which SB3 does not one-hot encode, and standardised rewards.

    Taking off the recent mean reward keeps discounted values near the differential ones.
    """

    def __init__(self, venv: VecEnv, reward_scale: float) -> None:
        assert isinstance(venv.observation_space, spaces.MultiDiscrete)
        highest = (venv.observation_space.nvec - 1).astype(np.float32)
        super().__init__(venv, spaces.Box(0 * highest, highest + 1, dtype=np.float32))
        self._rewards, self._scale = RunningMeanStd(epsilon=1e-300), reward_scale

    def reset(self) -> Array:
        return np.asarray(self.venv.reset(), np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        self._rewards.count = min(self._rewards.count, 50_000)
        self._rewards.update(rewards.astype(float))
        spread = np.sqrt(self._rewards.var) or 1.0
        standard = ((rewards - self._rewards.mean) * self._scale / spread).astype(np.float32)
        return np.asarray(observations, np.float32), standard, ended, infos


class _WithBufferNetwork:
    """Makes `BufferNetwork` the whole actor and critic."""

    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def __init__(self, *arguments: Any, problem: Problem, width: int, **options: Any) -> None:
        self._network_arguments = problem, width
        super().__init__(*arguments, **options)

    def _build(self: Any, lr_schedule: Schedule) -> None:
        self.mlp_extractor = BufferNetwork(*self._network_arguments)
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class BufferPolicy(_WithBufferNetwork, ActorCriticPolicy):
    """For PPO and A2C."""


class MaskableBufferPolicy(_WithBufferNetwork, MaskableActorCriticPolicy):
    """For MaskablePPO."""


class _ActionValues(nn.Module):
    """Q as the buffer's value plus the action's score. A missing packet counts as the one sent."""

    def __init__(self, network: BufferNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, observations: Tensor) -> Tensor:
        scores, values = self.network(observations)
        sent = (torch.arange(scores.shape[1]) * (scores > ABSENT)).cummax(1).values
        action_values: Tensor = values + scores.gather(1, sent) - scores[:, :1]
        return action_values


class BufferQPolicy(DQNPolicy):
    """For DQN."""

    def __init__(self, *arguments: Any, problem: Problem, width: int, **options: Any) -> None:
        self._network_arguments = problem, width
        options["net_arch"] = [1]  # replaced below
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        q_net = super().make_q_net()
        q_net.q_net = nn.Sequential(_ActionValues(BufferNetwork(*self._network_arguments)))
        return q_net
