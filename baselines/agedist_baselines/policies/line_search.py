"""Choosing a line rule's parameters (τ, β): those of least cost, or those nearest to a policy."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from agedist_baselines.policies.line_kernels import Rule, choices, choose, level_weights
from agedist_baselines.policies.search_path import search_path
from agedist_baselines.sampling.paths import Steps
from agedist_baselines.support.progress import task
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_env import Problem
from agedist_env.problem import MAX_BUFFER_SIZE, useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned

Parameters = tuple[float, float]
"""τ and β."""
Loss = Callable[[Rule, float], float]
"""How bad a rule is, measured on the given share of a sample."""

# The path that costs are measured on ends at whichever of these comes first.
_LEAST_TAU_FIRST = 1e-6  # a τ that nothing limits would need an endless buffer to be scored
_PATH_STEPS = 2**20
_PATH_SLOTS = 2**23

_PER_OCTAVE = 32  # points of the lattice that is searched, so that neighbours differ by 2%
_DIGITS = 3  # significant ones, of the parameters on that lattice
_FLATTEST = 4  # τ/β goes up to this many times K, where β no longer matters
_GRID_SHARE = 1 / 64  # of the sample, for the coarse grid that the search starts with
_DESCENTS = ((16, 1 / 16), (8, 1 / 8), (4, 1 / 4), (2, 1.0), (1, 1.0))  # (stride, sample's share)


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _search_lattice(problem: Problem, loss: Loss) -> Parameters:
    """Minimise a loss: on a coarse grid first, then by shorter strides on more of the sample.

    A point of the lattice says where the line meets the two axes, on a logarithmic scale: how far
    τ is below K, and how far τ/β is above 1.
    """
    size = useful_size(problem)
    last_row = math.ceil(math.log2(size)) * _PER_OCTAVE
    last_column = round(math.log2(_FLATTEST * size) * _PER_OCTAVE)

    def parameters(point: tuple[int, int]) -> Parameters:
        row, column = point
        tau = size * 2 ** (-row / _PER_OCTAVE)
        beta = tau / 2 ** (column / _PER_OCTAVE)
        return min(_rounded(tau, _DIGITS), size), _rounded(beta, _DIGITS)

    @cache
    def loss_at(point: tuple[int, int], share: float) -> float:
        return loss(Rule.of(problem, *parameters(point)), share)

    def descend(point: tuple[int, int], stride: int, share: float) -> tuple[int, int]:
        while True:
            moves = itertools.product((0, -stride, stride), repeat=2)
            near = [(point[0] + down, point[1] + across) for down, across in moves]
            inside = [(row, column) for row, column in near if 0 <= row <= last_row and column >= 0]
            better = min(inside, key=lambda other: loss_at(other, share))
            if better == point:
                return point
            point = better

    rows = range(0, last_row + 1, _PER_OCTAVE)
    columns = range(0, last_column + 1, _PER_OCTAVE)
    best = min(itertools.product(rows, columns), key=lambda point: loss_at(point, _GRID_SHARE))
    for stride, share in _DESCENTS:
        best = descend(best, stride, share)
    return parameters(best)


# The rule of least cost


@kernel
def _earnings(rule: Rule, entry_info: EntryInfo, steps: Steps, size: int, count: int) -> float:
    """The rule's sum of v/μ − η·age over the first `count` speaking times."""
    size = min(size, math.ceil(rule.limits[-1]))
    kept = 0
    earned = 0.0
    for step in range(count):
        buffer = steps.entries[steps.starts[step] :]
        length = kept + steps.shifts[step]
        kept = choose(rule, buffer, min(length, size))
        if length:
            earned += entry_info.rewards[unsigned(buffer[unsigned(kept)])] - entry_info.eta * kept
    return earned


def cheapest_parameters(problem: Problem, most_steps: int = _PATH_STEPS) -> Parameters:
    """Those of least cost on one long path."""
    size = useful_size(problem)
    steps = search_path(problem, size, most_steps, _PATH_SLOTS)
    entry_info = EntryInfo.of(problem)

    def cost(rule: Rule, share: float) -> float:
        return -_earnings(rule, entry_info, steps, size, math.ceil(share * len(steps.gaps)))

    with task("Searching for the best line rule"):
        return _search_lattice(problem, cost)


# The rule nearest to a policy


@kernel
def _note_extreme_ages(
    buffers: Array, actions: Ints, newer: Ints, oldest_sent: Ints, youngest_dropped: Ints
) -> None:
    """Fill in the two tables, which are indexed [level, newer packets at least as important]."""
    for row, action in enumerate(actions):
        for level in range(len(newer)):
            newer[level] = 0
        for age, entry in enumerate(buffers[row]):
            count = newer[entry]
            if age > action:
                youngest_dropped[entry, count] = min(youngest_dropped[entry, count], age)
            elif age == action:
                oldest_sent[entry, count] = max(oldest_sent[entry, count], age)
            for level in range(1, entry + 1):
                newer[level] += 1


def _separating_line(problem: Problem, buffers: Array, actions: Ints) -> Floats | None:
    """The (τ, β) that best separates the packets sent from the older ones that were dropped.

    A rule takes all these actions if each packet sent is under its line, and each dropped one is
    not. Both conditions are linear in τ and β, so a linear programme finds the widest margin.
    """
    from scipy.optimize import linprog  # slow to import

    weights = level_weights(problem)
    width = buffers.shape[1]
    oldest_sent = np.zeros((len(weights), width), np.int64)
    youngest_dropped = np.full_like(oldest_sent, width)
    newer = np.zeros(len(weights), np.int64)
    _note_extreme_ages(buffers, actions, newer, oldest_sent, youngest_dropped)

    # Each packet gives side · (age + β · count − τ · weight) + margin ≤ 0.
    was_sent = oldest_sent > 0  # age 0 is also sent when no packet is under the line
    was_dropped = (youngest_dropped < width) & (weights[:, None] > 0)
    coefficients = []
    limits = []
    for side, ages, seen in ((1, oldest_sent, was_sent), (-1, youngest_dropped, was_dropped)):
        levels, counts = np.nonzero(seen)
        by_tau_beta_margin = [-side * weights[levels], side * counts, np.ones(len(counts))]
        coefficients.append(np.column_stack(by_tau_beta_margin))
        limits.append(-side * ages[seen])
    found = linprog(
        [_LEAST_TAU_FIRST, 0, -1],
        np.vstack(coefficients),
        np.concatenate(limits),
        bounds=[(0, MAX_BUFFER_SIZE), (0, MAX_BUFFER_SIZE), (0, 0.5)],
    )
    return np.asarray(found.x[:2]) if found.success else None


def nearest_parameters(problem: Problem, buffers: Array, actions: Ints) -> Parameters:
    """Those of the rule that takes these actions in the most of these buffers.

    If some line rule takes them all, it is found. Otherwise the search is a local one.
    """

    def disagreement(rule: Rule, share: float) -> float:
        count = math.ceil(share * len(actions))
        return float(np.mean(choices(rule, buffers[:count]) != actions[:count]))

    def agrees_always(parameters: Parameters) -> bool:
        return disagreement(Rule.of(problem, *parameters), 1.0) == 0

    on_lattice = _search_lattice(problem, disagreement)
    if agrees_always(on_lattice):
        return on_lattice
    line = _separating_line(problem, buffers, actions)
    if line is None:
        return on_lattice
    tau, beta = line.clip(0, MAX_BUFFER_SIZE)
    shortest_first = ((_rounded(tau, digits), _rounded(beta, digits)) for digits in range(2, 13))
    return next(filter(agrees_always, shortest_first), on_lattice)
