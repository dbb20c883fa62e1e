"""The line rule: a policy of two parameters that is close to optimal at high age."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_env import InputError, Problem
from agedist_env.problem import MAX_BUFFER_SIZE
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.errors import finite_number
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of


def level_weights(problem: Problem) -> Floats:
    """By observation entry: (v − v_min) / (v_max − v_min)."""
    above_least = np.maximum(variant_of(problem).entry_values - problem.values[0], 0)
    return np.asarray(above_least / (above_least[-1] or 1))


class Rule(NamedTuple):
    """A line rule as kernels read it, by observation entry."""

    limits: Floats  # τ times the level's weight
    beta: float
    newer: Ints  # room to count the packets that are at least as important

    @classmethod
    def of(cls, problem: Problem, tau: float, beta: float) -> "Rule":
        weights = level_weights(problem)
        return cls(tau * weights, float(beta), np.zeros(len(weights), np.int64))


@inlined
def choose(rule: Rule, buffer: Array, length: int) -> int:
    """The oldest of the first `length` entries that is under its line, or else 0."""
    limits, beta, newer = rule
    for level in range(len(newer)):
        newer[level] = 0
    chosen = 0
    for age in range(length):
        entry = unsigned(buffer[unsigned(age)])
        if not limits[entry]:
            continue
        if age + beta * newer[-1] >= limits[-1]:  # no older packet can be under any line
            break
        if age + beta * newer[entry] < limits[entry]:
            chosen = age
        for level in range(1, buffer[unsigned(age)] + 1):
            newer[unsigned(level)] += 1
    return chosen


@kernel
def choose_each(rule: Rule, buffers: Array, actions: Ints) -> None:
    length = min(buffers.shape[1], math.ceil(rule.limits[-1]))
    for row in range(len(buffers)):
        actions[row] = choose(rule, buffers[row], length)


@dataclass(frozen=True)
class Line(Strategy):
    """Send the oldest important packet with age + `beta` · (newer important ones) < `tau`.

    If there is none, send the freshest. With several levels, a packet counts the newer ones that
    are at least as important, and its limit is `tau` · (v − v_min) / (v_max − v_min).
    """

    tau: float
    beta: float
    name = "line"

    def __post_init__(self) -> None:
        for name in ("tau", "beta"):
            number = finite_number(name, getattr(self, name))
            if not 0 <= number <= MAX_BUFFER_SIZE:
                raise InputError(f"{name} is {number:g}; give 0 to {MAX_BUFFER_SIZE:,} slots")
            object.__setattr__(self, name, number)
        self._require_suited()

    @property
    def parameter(self) -> str:
        return ",".join(np.format_float_positional(x, trim="-") for x in (self.tau, self.beta))

    @property
    def buffer_size(self) -> int:
        return max(1, math.ceil(self.tau))

    def __call__(self, observations: Any) -> Ints:
        variant = variant_of(self.problem)
        buffers = variant.buffers(np.ascontiguousarray(observations, np.int64))
        buffers = np.ascontiguousarray(buffers[:, : self.buffer_size])
        if buffers.size and buffers.view(np.uint64).max() > variant.highest_entry:
            raise InputError(
                f"observations hold {buffers.min()} to {buffers.max()}; give levels from 0 to "
                f"{variant.highest_entry}"
            )
        actions = np.zeros(len(buffers), np.int64)
        choose_each(Rule.of(self.problem, self.tau, self.beta), buffers, actions)
        return actions
