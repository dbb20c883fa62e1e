"""The paper's simple strategies, as policies."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from agedist_baselines.solving.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.problem import MAX_BUFFER_SIZE, resized
from agedist_env.support.arrays import Bools, Ints
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

_LONG_RUN = 1e-7  # a run this unlikely is long enough to show how fast longer ones die out
_ROUNDING = 1e-13  # the chance of a run that may be left out


def freshest(observations: Any) -> Ints:
    """Always send the freshest packet."""
    return np.zeros(len(observations), np.int64)


@dataclass(frozen=True)
class Strategy(ABC):
    """A simple rule. It is defined without a buffer limit and reads any buffer length.

    Unless the problem is truncated, `evaluate` gives it the buffer it needs.
    """

    problem: Problem
    name: ClassVar[str]

    def _require_suited(self) -> None:
        suited = baselines_of(self.problem).policies
        if self.name not in suited:
            raise InputError(
                f"strategy {self.name!r} is not defined for the {self.problem.variant} variant; "
                f"use {', '.join(suited)}"
            )

    @property
    @abstractmethod
    def parameter(self) -> int | str:
        """Its window or threshold, or its parameters as a policy's name writes them."""

    @abstractmethod
    def __call__(self, observations: Any) -> Ints: ...

    @property
    @abstractmethod
    def buffer_size(self) -> int:
        """A buffer long enough that a longer one changes the cost only by rounding."""

    def closed_form(self) -> tuple[float, float] | None:
        """(distortion, excess age) without a buffer limit, or None if no formula is known."""
        if isinstance(self.parameter, str):
            return None
        return baselines_of(self.problem).closed_form(self.name, self.parameter)

    def for_problem(self, problem: Problem) -> "Strategy":
        """The same rule for another problem, whose observations must mean the same."""
        if variant_of(self.problem).entry_meaning != variant_of(problem).entry_meaning:
            raise InputError(
                f"this {type(self).__name__} was made for other levels, bits or variant than "
                "the problem has; make it from that problem"
            )
        return replace(self, problem=problem)

    def widened_problem(self) -> Problem:
        """The problem with all the buffer that this strategy can use."""
        if self.buffer_size > MAX_BUFFER_SIZE:
            raise InputError(
                f"{type(self).__name__} needs a buffer of {self.buffer_size:,} here, and the limit "
                f"is {MAX_BUFFER_SIZE:,}; score it on a truncated problem"
            )
        return resized(self.problem, max(self.problem.buffer_size, self.buffer_size))


@dataclass(frozen=True)
class _WindowStrategy(Strategy):
    """Important means of the largest value. With no important packet, the freshest is sent."""

    window: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", whole_number("window", self.window, 1, MAX_BUFFER_SIZE))
        self._require_suited()

    @property
    def parameter(self) -> int:
        return self.window

    @property
    def buffer_size(self) -> int:
        return self.window

    def _important(self, observations: Any) -> Bools:
        variant = variant_of(self.problem)
        important: Bools = variant.buffers(np.asarray(observations)) == variant.highest_entry
        return important


def _oldest(marked: Bools) -> Ints:
    return np.where(marked.any(axis=1), marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1), 0)


class S1(_WindowStrategy):
    """Send the oldest important packet of age below `window`."""

    name = "s1"

    def __call__(self, observations: Any) -> Ints:
        return _oldest(self._important(observations)[:, : self.window])


class S2(_WindowStrategy):
    """Send the newest important packet of age below `window`."""

    name = "s2"

    def __call__(self, observations: Any) -> Ints:
        newest: Ints = self._important(observations)[:, : self.window].argmax(axis=1)
        return newest


class S3(_WindowStrategy):
    """Send the newest important packet of age `window` or more; failing that, the oldest."""

    name = "s3"

    def __call__(self, observations: Any) -> Ints:
        important = self._important(observations)
        aged = important & (np.arange(important.shape[1]) >= self.window)
        return np.where(aged.any(axis=1), aged.argmax(axis=1), _oldest(important))

    @property
    def buffer_size(self) -> int:
        """Ages are unbounded, but pass the window only by a run without important packets."""
        unimportant = self.problem.level_transition[:-1, :-1]
        run, power = 1, unimportant
        while power.sum(axis=1).max(initial=0) > _LONG_RUN and run < MAX_BUFFER_SIZE:
            run, power = 2 * run, power @ power
        left = max(power.sum(axis=1).max(initial=0), 1e-300)
        slots = math.ceil(run * math.log(_ROUNDING) / math.log(min(left, 0.5)))
        return self.window + max(slots, run) + 2


@dataclass(frozen=True)
class Threshold(Strategy):
    """For headerless packets: fill the packet, and keep at most `tau` of the remaining bits."""

    tau: int
    name = "threshold"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", whole_number("tau", self.tau, 0, MAX_BUFFER_SIZE))
        self._require_suited()

    @property
    def parameter(self) -> int:
        return self.tau

    def __call__(self, observations: Any) -> Ints:
        spare = np.count_nonzero(observations, axis=1) - (self.problem.bits or 0)
        kept: Ints = np.clip(spare, 0, self.tau)
        return kept

    @property
    def buffer_size(self) -> int:
        code = self.problem.code
        return self.tau + (int(code.lengths.max()) + 1 if code else self.problem.bits or 0)


STRATEGIES: dict[str, type[S1 | S2 | S3 | Threshold]] = {
    "s1": S1,
    "s2": S2,
    "s3": S3,
    "threshold": Threshold,
}
