"""Training SB3's algorithms, and keeping what they learn as plain arrays."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from agedist_agents.learned import LearnedPolicy, Report, Start
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.policies import (
    BufferPolicy,
    BufferQPolicy,
    MaskableBufferPolicy,
)
from agedist_agents.sb3.rewards import NetworkInput
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_agents.settings import Settings
from agedist_env import AgeDistortionEnv, InputError, Problem, Trace, action_masks
from agedist_env.observations import encode_one_hot
from agedist_env.problem import resized
from agedist_env.support.arrays import Array, Ints
from agedist_env.variants import variant_of

_BATCH_ENTRIES = 2**15
_ALGORITHMS: dict[str, tuple[Any, type, dict[str, Any]]] = {
    "maskable-ppo": (MaskablePPO, MaskableBufferPolicy, {}),
    "ppo": (PPO, BufferPolicy, {}),
    "a2c": (A2C, BufferPolicy, {"use_rms_prop": False, "normalize_advantage": True}),
    "dqn": (DQN, BufferQPolicy, {"train_freq": 1, "exploration_fraction": 0.2}),
}


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and sums then do not depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _default_actor(problem: Problem) -> nn.Sequential:
    """The shape of SB3's MlpPolicy."""
    hidden = (
        nn.Linear(int(variant_of(problem).entry_sizes.sum()), 64),
        nn.Tanh(),
        nn.Linear(64, 64),
        nn.Tanh(),
    )
    return nn.Sequential(*hidden, nn.Linear(64, problem.buffer_size))


class NetworkPolicy(LearnedPolicy):
    """The highest-scoring action of a trained network, among the useful ones if it had a mask."""

    def __init__(self, problem: Problem, weights: dict[str, Array], agent: str) -> None:
        super().__init__(problem, weights)
        self._masked = agent == "maskable-ppo"
        self._seen = resized(problem, int(weights.get("entries", problem.buffer_size)))
        with torch.random.fork_rng(devices=[]):  # looking at a policy must not change its training
            self._network: nn.Module = (
                _default_actor(problem)
                if agent == "ppo-defaults"
                else BufferNetwork(self._seen, len(weights["actor.0.bias"]))
            )
        self._network.load_state_dict({name: torch.tensor(w) for name, w in weights.items()})

    def _scores(self, observations: Ints) -> Array:
        if isinstance(self._network, BufferNetwork):
            return self._network.forward_actor(torch.tensor(observations)).numpy()
        encoded = encode_one_hot(observations, variant_of(self.trained_on).entry_sizes)
        return np.asarray(self._network(torch.from_numpy(encoded)))

    def act(self, observations: Ints) -> Ints:
        observations = variant_of(self._seen).nearest_entries(observations)
        actions, rows = (
            np.zeros(len(observations), np.int64),
            max(256, _BATCH_ENTRIES // observations.shape[1]),
        )
        with torch.inference_mode(), one_thread():
            for first in range(0, len(observations), rows):
                batch = observations[first : first + rows]
                scores = self._scores(batch)
                if self._masked:
                    scores = np.where(action_masks(batch, self._seen, "useful"), scores, -np.inf)
                actions[first : first + rows] = scores.argmax(axis=1)
        return actions


def _snapshot(model: Any, problem: Problem, agent: str) -> NetworkPolicy:
    if agent == "ppo-defaults":
        network: nn.Module = nn.Sequential(
            *model.policy.mlp_extractor.policy_net, model.policy.action_net
        )
    else:
        network = next(part for part in model.policy.modules() if isinstance(part, BufferNetwork))
    weights = {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}
    return NetworkPolicy(problem, weights, agent)


def _build(
    problem: Problem, agent: str, settings: Settings, seed: int, trace: Trace | None, anew: bool
) -> BaseAlgorithm:
    if agent == "ppo-defaults":
        env = AgeDistortionVecEnv(1, problem, observation="onehot", trace=trace)
        return PPO("MlpPolicy", env, seed=seed, device="cpu")
    algorithm, policy, fixed = _ALGORITHMS[agent]
    options = asdict(settings) | fixed
    del options["steps"]
    # Under the "sent" reward, a shorter buffer is the same as not looking past it.
    problem = resized(problem, min(options.pop("max_age"), problem.buffer_size))
    env = AgeDistortionVecEnv(
        options.pop("envs"),
        problem,
        reward="sent",
        mask="useful",
        max_episode_steps=None,
        trace=trace,
    )
    for name in options.keys() & {"gamma", "gae_lambda"}:  # these are set per speaking time
        options[name] **= 1 / variant_of(problem).steps_per_speaking_time
    if not anew and "exploration_final_eps" in options:  # it has been through the random phase
        options["exploration_initial_eps"] = options["exploration_final_eps"]
    options["learning_rate"] = LinearSchedule(options["learning_rate"], 0.0, 1.0)
    options["policy_kwargs"] = {"problem": problem, "width": options.pop("width")}
    inputs = NetworkInput(env, options.pop("reward_scale"))
    model: BaseAlgorithm = algorithm(policy, inputs, seed=seed, device="cpu", **options)
    return model


def _restore(model: BaseAlgorithm, agent: str, start: Start) -> None:
    """Give a new model the weights of an earlier run."""
    if agent != "ppo-defaults":
        weights = {name: torch.tensor(array) for name, array in start.weights.items()}
        for part in model.policy.modules():
            if isinstance(part, BufferNetwork):
                part.load_state_dict(weights)
        return
    if start.sb3_model is None:
        raise InputError("a ppo-defaults run has its critic only in model.zip; restore that file")
    with zipfile.ZipFile(io.BytesIO(start.sb3_model)) as archive:
        tensors = io.BytesIO(archive.read("policy.pth"))
    model.policy.load_state_dict(torch.load(tensors, map_location="cpu", weights_only=True))


def _archive(model: BaseAlgorithm, problem: Problem) -> bytes:
    """`model.zip`, for the problem's public environment and not the shorter one of training."""
    unsaved = []
    if seen := model.policy_kwargs.get("problem"):
        public = AgeDistortionEnv(problem)
        model.observation_space, model.action_space = public.observation_space, public.action_space
        model.policy_kwargs |= {"problem": problem, "max_age": seen.buffer_size}
        unsaved = ["_last_obs", "_last_original_obs"]
    archive = io.BytesIO()
    model.save(archive, exclude=unsaved)
    return archive.getvalue()


class _Reporter(BaseCallback):
    def __init__(self, problem: Problem, agent: str, report: Report) -> None:
        super().__init__()
        self._report = report
        self._policy = lambda: _snapshot(self.model, problem, agent)

    def _on_step(self) -> bool:
        self._report(self.num_timesteps, self._policy)
        return True


def train_sb3(
    problem: Problem,
    agent: str,
    settings: Settings,
    seed: int,
    report: Report,
    logger: Logger,
    callbacks: Sequence[BaseCallback],
    trace: Trace | None = None,
    start: Start | None = None,
) -> tuple[NetworkPolicy, bytes]:
    """The trained policy, and the model as SB3 saves it."""
    with one_thread():
        model = _build(problem, agent, settings, seed, trace, anew=start is None)
        if start:
            _restore(model, agent, start)
        model.set_logger(logger)
        model.learn(settings.steps, callback=[_Reporter(problem, agent, report), *callbacks])
    return _snapshot(model, problem, agent), _archive(model, problem)
