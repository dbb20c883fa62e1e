"""Training an SB3 model as one of our agents. The model is built anew when the horizon grows."""

import io
import math
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv
from torch.optim import Optimizer

from agedist_agents.agent import (
    Agent,
    Learned,
    LearnedPolicy,
    Start,
    Weights,
    derived_seed,
    diverged_run,
)
from agedist_agents.horizon import Horizon
from agedist_agents.sb3.architectures import Architecture, one_thread
from agedist_agents.settings import HorizonSettings
from agedist_baselines.support.divergence import DivergedError
from agedist_env import Problem
from agedist_env.observations import sent_entries

_global_generators = threading.RLock()  # held by the thread whose run draws from them

# Trained weights are near 1. Below this size, three layers cannot overflow single precision, so
# torch never meets scores that are not finite.
_LARGEST_WEIGHT = 1e6


def _has_diverged(optimizer: Optimizer) -> bool:
    groups = optimizer.param_groups
    weights = torch.cat([each.detach().ravel() for group in groups for each in group["params"]])
    return not weights.abs().max() <= _LARGEST_WEIGHT  # NaN fails any comparison


def _stop_on_divergence(optimizer: Optimizer) -> None:
    def before_step(optimizer: Optimizer, *_: Any) -> None:
        # Adam's first step is as long as its learning rate, and torch fails on one that overflows.
        if any(group["lr"] > _LARGEST_WEIGHT for group in optimizer.param_groups):
            raise DivergedError

    def after_step(optimizer: Optimizer, *_: Any) -> None:
        if _has_diverged(optimizer):
            raise DivergedError

    optimizer.register_step_pre_hook(before_step)
    optimizer.register_step_post_hook(after_step)


class _Watcher(BaseCallback):
    """Reports each step, and ends SB3's `learn` early when the horizon should grow."""

    def __init__(self, report: Callable[[int], None], horizon: Horizon | None) -> None:
        super().__init__()
        self._report = report
        self._horizon = horizon
        self.outgrown = False

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        if self._horizon:
            observations = np.asarray(self.model._last_obs)
            sent = sent_entries(observations, self.locals["actions"], self._horizon.seen)
            self._horizon.record(sent)
            has_steps_left = self.num_timesteps < self.model._total_timesteps
            self.outgrown = has_steps_left and self._horizon.should_grow()
        return not self.outgrown


class SB3Agent(Agent):
    """An agent that an SB3 algorithm trains. A subclass says how its model is built."""

    algorithm: ClassVar[type[BaseAlgorithm]]

    @classmethod
    @abstractmethod
    def architecture(cls, settings: Any) -> Architecture:
        """The agent's kind of network with these settings."""

    @classmethod
    def is_masked(cls) -> bool:
        """Whether it is trained and scored with the useful mask."""
        return issubclass(cls.algorithm, MaskablePPO)

    @classmethod
    def policy(cls, problem: Problem, weights: Weights, settings: Any) -> LearnedPolicy:
        return cls.architecture(settings).policy(problem, weights, cls.is_masked())

    @property
    def network(self) -> Architecture:
        return self.architecture(self.settings)

    @abstractmethod
    def environments(self, seen: Problem) -> VecEnv:
        """What the model learns from, on the problem whose buffer ends at the horizon."""

    @abstractmethod
    def arguments(self, seen: Problem) -> dict[str, Any]:
        """The algorithm's keyword arguments, among them its "policy"."""

    def prepare_to_save(self, model: BaseAlgorithm) -> list[str]:
        """Make the trained model usable in plain SB3, and name the attributes not to save."""
        return []

    def _new_horizon(self) -> Horizon | None:
        """None if the agent always reads the whole buffer."""
        if not self.network.has_horizon:
            return None
        assert isinstance(self.settings, HorizonSettings)
        return Horizon(self.problem, self.settings, self.start.horizon if self.start else 0)

    def callbacks(self) -> list[BaseCallback]:
        """Any that the agent needs while it learns."""
        return []

    def steps_per_model_step(self) -> float:
        """How many steps of the problem's own environment each of the model's stands for."""
        return 1.0

    @classmethod
    @contextmanager
    def isolated(cls) -> Iterator[None]:
        """Borrow the global generators of NumPy and torch, and then give them back as they were.

        SB3 draws from those, and cannot be given others. So only one thread trains at a time.
        """
        with _global_generators, torch.random.fork_rng(devices=[]), one_thread():
            numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
            try:
                yield
            finally:
                np.random.set_state(numpy_state)  # noqa: NPY002

    def _new_model(self, seen: Problem, seed: int) -> BaseAlgorithm:
        # Given the seed, SB3 would also reseed Python's generator and the GPUs', which it never
        # draws from here. So this seeds the rest, as SB3 does.
        np.random.seed(seed)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        environments = self.environments(seen)
        model = self.algorithm(env=environments, device="cpu", **self.arguments(seen))
        model.seed = seed
        model.action_space.seed(seed)
        environments.seed(seed)
        model.set_logger(self.logger)
        _stop_on_divergence(model.policy.optimizer)
        return model

    def _grown_model(self, old: BaseAlgorithm, horizon: Horizon) -> BaseAlgorithm:
        """A model for the new horizon, which goes on where `old` stopped."""
        model = self._new_model(horizon.seen, derived_seed(self.seed, horizon.size))
        weights = self.network.weights_of(old)
        self.network.restore(model, Start(weights, horizon.size, old.num_timesteps, None))
        model.policy.optimizer.load_state_dict(old.policy.optimizer.state_dict())
        model.num_timesteps = old.num_timesteps
        return model

    def learn(self) -> Learned:
        horizon = self._new_horizon()
        model = self._new_model(horizon.seen if horizon else self.problem, self.seed)
        if self.start:
            self.network.restore(model, self.start)
            if _has_diverged(model.policy.optimizer):
                raise diverged_run(f"it has a weight over {_LARGEST_WEIGHT:,.0f}")

        scale = self.steps_per_model_step()
        total = math.ceil(self.settings.steps / scale)

        def report(model_steps: int) -> None:
            self.report(math.ceil(model_steps * scale), lambda: self.network.weights_of(model))

        watcher = _Watcher(report, horizon)
        callbacks = [watcher, *self.callbacks()]
        while True:
            model.learn(total - model.num_timesteps, callbacks, reset_num_timesteps=False)
            if not (horizon and watcher.outgrown):
                break
            horizon.grow()
            model = self._grown_model(model, horizon)
        if horizon:
            horizon.warn_if_it_binds()

        archive = io.BytesIO()
        model.save(archive, exclude=self.prepare_to_save(model))
        return Learned(self.network.weights_of(model), archive.getvalue())
