"""What an agent is: a class that learns, and turns the learned arrays back into a policy.

To add one, subclass `Agent` and list it in `registry.py`. `train`, `Run.load`, the command line and
experiments then know it by its name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from stable_baselines3.common.logger import Logger

from agedist_agents.settings import Settings
from agedist_baselines.sampling.chains import Trusted
from agedist_baselines.support.divergence import DivergedError
from agedist_env import Problem, Trace
from agedist_env.observations import checked_observations
from agedist_env.problem_lists import Problems
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.attributes import SetOnce

Weights = dict[str, Array]


def diverged_run(sign: str = "its weights are not finite") -> DivergedError:
    """The error for using a run that has diverged, as releases before 0.4.0 could store."""
    return DivergedError(
        f"the run's training diverged: {sign}, so it has no policy to score or to train further; "
        "train it anew with a lower learning_rate"
    )


class LearnedPolicy(SetOnce, ABC):
    """A deterministic policy that is nothing but named arrays, so it is stored without pickle.

    Attributes:
        trained_on: Its problem. On any other, `evaluate` needs `transfer=True`.
        weights: The arrays.
        horizon: It neither sees nor sends a packet this old.
    """

    _set_once = ("weights", "horizon")
    _is_deterministic = True  # so a score need not ask it the same again and again

    def __init__(self, problem: Problem, weights: Weights, horizon: int | None = None) -> None:
        self.trained_on = problem
        self.weights = weights
        self.horizon = horizon or problem.buffer_size

    @cached_property
    def has_diverged(self) -> bool:
        """Whether a weight is not finite. The policy then refuses to act."""
        return not all(np.isfinite(array).all() for array in self.weights.values())

    def __call__(self, observations: Any) -> Ints:
        return np.asarray(self.trusted(checked_observations(observations, self.trained_on)))

    @property
    def trusted(self) -> Trusted:
        """The policy without its checks, for our own simulations of its problem."""
        if self.has_diverged:
            raise diverged_run()
        return Trusted(self.act)

    @abstractmethod
    def act(self, observations: Ints) -> Ints:
        """The actions for a batch of checked observations."""


class Learned(NamedTuple):
    """What training hands back: the policy's arrays, and from an SB3 agent its `model.zip`."""

    weights: Weights
    sb3_model: bytes | None = None


@dataclass(frozen=True)
class Start:
    """What an earlier run has learned, for training that goes on from there.

    Attributes:
        steps: That run's steps on the recording or the laws that the new steps come from. It is 0
            if the run learned from another source.
    """

    weights: Weights
    horizon: int
    steps: int
    sb3_model: bytes | None


Report = Callable[[int, Callable[[], Weights]], None]
"""Takes the steps so far, and a function that gives the present weights. Nothing flows back."""


@dataclass(kw_only=True)
class Agent(ABC):
    """A learning algorithm. An instance is one run of it.

    Attributes:
        name: What `train`, the command line and experiment files call it.
        defaults: Its tuned settings.
        problem: To build environments from. An agent must not solve it. Of a list, it is the one
            with the longest buffer.
        problems: The list to train on, if the settings' `require_suited` allows one; else empty.
        settings: `defaults`, with the user's changes.
        seed: For the agent and its environments, of which number i may take `seed + i`.
        report: To be called after each step of the environments. It moves the progress bar and
            measures the learning curve, and its last call sets the run's `steps`.
        logger: Writes to TensorBoard, if the user asked for that.
        trace: A recording to train on, in place of the problem's gap law.
        start: An earlier run to go on from.
    """

    name: ClassVar[str]
    defaults: ClassVar[Settings]

    problem: Problem
    settings: Settings
    seed: int
    report: Report
    logger: Logger
    trace: Trace | None
    start: Start | None
    problems: Problems = ()

    @abstractmethod
    def learn(self) -> Learned:
        """Train for `settings.steps` steps.

        `train` refuses weights that are not finite. To stop sooner, raise `DivergedError`.
        """

    @classmethod
    @abstractmethod
    def policy(cls, problem: Problem, weights: Weights, settings: Any) -> LearnedPolicy:
        """The policy of a run with these weights and settings, just learned or read from a file."""

    @classmethod
    def isolated(cls) -> AbstractContextManager[None]:
        """A block around `learn`, for an agent that needs state which the whole process shares."""
        return nullcontext()


def derived_seed(seed: int, stage: int) -> int:
    """A seed for a later stage of training, which must not meet the earlier arrivals again."""
    return int(np.random.default_rng([seed, stage]).integers(2**31))
