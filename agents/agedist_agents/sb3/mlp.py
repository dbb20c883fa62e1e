"""SB3's own `MlpPolicy` as an agent's network, and the agent that is PPO as SB3 ships it."""

import io
import zipfile
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from agedist_agents.agent import LearnedPolicy, Start, Weights
from agedist_agents.sb3.trained import MlpActorPolicy, arrays_of
from agedist_agents.sb3.training import SB3Agent
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_agents.settings import Settings
from agedist_env import InputError, Problem


def actor_weights(model: BaseAlgorithm) -> Weights:
    """The arrays that `MlpActorPolicy` takes."""
    policy: Any = model.policy
    return arrays_of(nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net))


def restore_actor_and_critic(model: BaseAlgorithm, start: Start) -> None:
    """From the earlier run's `model.zip`, of which only plain tensors are read."""
    if start.sb3_model is None:
        raise InputError(
            "a run of SB3's MlpPolicy has its critic only in model.zip; restore that file"
        )
    with zipfile.ZipFile(io.BytesIO(start.sb3_model)) as archive:
        tensors = io.BytesIO(archive.read("policy.pth"))
    model.policy.load_state_dict(torch.load(tensors, map_location="cpu", weights_only=True))


class DefaultPPOAgent(SB3Agent):
    """PPO as SB3 ships it, on one-hot observations and the default reward."""

    name = "ppo-defaults"
    algorithm = PPO
    defaults = Settings()

    @classmethod
    def policy(cls, problem: Problem, weights: Weights) -> LearnedPolicy:
        return MlpActorPolicy(problem, weights, masked=False)

    def environments(self, seen: Problem) -> VecEnv:
        return AgeDistortionVecEnv(1, seen, observation="onehot", trace=self.trace)

    def arguments(self, seen: Problem) -> dict[str, Any]:
        return {"policy": "MlpPolicy"}

    def weights_of(self, model: BaseAlgorithm) -> Weights:
        return actor_weights(model)

    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        restore_actor_and_critic(model, start)
