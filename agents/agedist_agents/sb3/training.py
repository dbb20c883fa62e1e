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
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from agedist_agents.agent import Agent, Learned, Start, Weights, derived_seed, diverged_run
from agedist_agents.horizon import Horizon
from agedist_agents.sb3.trained import one_thread
from agedist_agents.settings import HorizonSettings
from agedist_baselines.support.divergence import DivergedError
from agedist_env import Problem
from agedist_env.observations import sent_entries

_global_generators = threading.RLock()  # held by the thread whose run draws from them

# Trained weights are near 1. Below this size, three layers cannot overflow single precision, so
# torch never meets scores that are not finite.
_LARGEST_WEIGHT = 1e6


def _has_diverged(model: BaseAlgorithm) -> bool:
    groups = model.policy.optimizer.param_groups
    weights = torch.cat([each.detach().ravel() for group in groups for each in group["params"]])
    return not weights.abs().max() <= _LARGEST_WEIGHT  # NaN fails any comparison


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
    """An agent that an SB3 algorithm trains. A subclass says how its model is built and read."""

    algorithm: ClassVar[type[BaseAlgorithm]]

    @abstractmethod
    def environments(self, seen: Problem) -> VecEnv:
        """What the model learns from, on the problem whose buffer ends at the horizon."""

    @abstractmethod
    def arguments(self, seen: Problem) -> dict[str, Any]:
        """The algorithm's keyword arguments, among them its "policy"."""

    @abstractmethod
    def weights_of(self, model: BaseAlgorithm) -> Weights:
        """A copy of the arrays that `policy` needs."""

    @abstractmethod
    def restore(self, model: BaseAlgorithm, start: Start) -> None:
        """Give a new model what an earlier one has learned."""

    def prepare_to_save(self, model: BaseAlgorithm) -> list[str]:
        """Make the trained model usable in plain SB3, and name the attributes not to save."""
        return []

    def new_horizon(self) -> Horizon | None:
        """None if the agent always reads the whole buffer."""
        if not isinstance(self.settings, HorizonSettings):
            return None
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

        def check_update(*_: Any) -> None:
            if _has_diverged(model):
                raise DivergedError

        model.policy.optimizer.register_step_post_hook(check_update)
        return model

    def _grown_model(self, old: BaseAlgorithm, horizon: Horizon) -> BaseAlgorithm:
        """A model for the new horizon, which goes on where `old` stopped."""
        model = self._new_model(horizon.seen, derived_seed(self.seed, horizon.size))
        self.restore(model, Start(self.weights_of(old), horizon.size, old.num_timesteps, None))
        model.policy.optimizer.load_state_dict(old.policy.optimizer.state_dict())
        model.num_timesteps = old.num_timesteps
        return model

    def learn(self) -> Learned:
        horizon = self.new_horizon()
        model = self._new_model(horizon.seen if horizon else self.problem, self.seed)
        if self.start:
            self.restore(model, self.start)
            if _has_diverged(model):
                raise diverged_run(f"it has a weight over {_LARGEST_WEIGHT:,.0f}")

        scale = self.steps_per_model_step()
        total = math.ceil(self.settings.steps / scale)

        def report(model_steps: int) -> None:
            self.report(math.ceil(model_steps * scale), lambda: self.weights_of(model))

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
        return Learned(self.weights_of(model), archive.getvalue())
