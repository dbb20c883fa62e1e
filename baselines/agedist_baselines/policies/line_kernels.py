"""The line rule as compiled code, for the policy and for the searches of its parameters."""

import math
from typing import NamedTuple

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of


def level_weights(problem: Problem) -> Floats:
    """(v − v_min) / (v_max − v_min) for each observation entry: the share of τ that it gets."""
    above_least = np.maximum(variant_of(problem).entry_values - problem.values[0], 0)
    return np.asarray(above_least / (above_least[-1] or 1))


class Rule(NamedTuple):
    """A line rule as kernels read it. Its arrays are indexed by observation entry."""

    limits: Floats  # τ times the level's weight
    beta: float
    newer: Ints  # work space, to count the packets that are at least as important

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
def _choose_each(rule: Rule, buffers: Array, actions: Ints) -> None:
    length = min(buffers.shape[1], math.ceil(rule.limits[-1]))
    for row in range(len(buffers)):
        actions[row] = choose(rule, buffers[row], length)


def choices(rule: Rule, buffers: Array) -> Ints:
    """The entry that the rule sends from each of a batch of buffers."""
    actions = np.zeros(len(buffers), np.int64)
    _choose_each(rule, buffers, actions)
    return actions
