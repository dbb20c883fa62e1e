"""Choosing a line rule's parameters: those of least cost, or those nearest to a policy."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from agedist_baselines.policies.line import Line, Rule, choose, choose_each
from agedist_baselines.sampling.paths import Path, Steps
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.values.suffix_values import Layout
from agedist_env import Problem
from agedist_env.arrivals import laws_of
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.kernels import kernel, unsigned

Loss = Callable[[Rule, float], float]
"""Of a rule, on this share of a sample."""

_PATH_STEPS, _PATH_SLOTS = 2**20, 2**23  # the path ends at whichever comes first
_PER_OCTAVE = 32  # points of the lattice that is searched, so that neighbours differ by 2%
_DIGITS = 3
_FIRST_SHARE = 1 / 64  # of the sample, for the first grid
_STAGES = ((16, 1 / 16), (8, 1 / 8), (4, 1 / 4), (2, 1.0), (1, 1.0))  # strides, with their shares
_FLATTEST = 4  # τ/β goes up to this many times K, where β no longer matters


def _search(problem: Problem, loss: Loss) -> Line:
    """A grid of octaves, and then descents with shorter strides on more of the sample.

    The lattice is of τ and τ/β, where the line meets the two axes. τ is at most K.
    """
    size = useful_size(problem)
    octaves = math.ceil(math.log2(size))

    def parameters(point: tuple[int, ...]) -> tuple[float, float]:
        tau, count = size * 2 ** (-point[0] / _PER_OCTAVE), 2 ** (point[1] / _PER_OCTAVE)
        return min(float(f"{tau:.{_DIGITS}g}"), size), float(f"{tau / count:.{_DIGITS}g}")

    @cache
    def loss_at(point: tuple[int, ...], share: float) -> float:
        return loss(Rule.of(problem, *parameters(point)), share)

    ends = octaves * _PER_OCTAVE, round(math.log2(_FLATTEST * size) * _PER_OCTAVE)
    grid = itertools.product(*(range(0, end + 1, _PER_OCTAVE) for end in ends))
    best = min(grid, key=lambda point: loss_at(point, _FIRST_SHARE))
    for stride, share in _STAGES:
        while True:
            moves = itertools.product((0, -stride, stride), repeat=2)
            near = [(best[0] + down, best[1] + across) for down, across in moves]
            inside = [point for point in near if min(point) >= 0 and point[0] <= ends[0]]
            found = min(inside, key=lambda point: loss_at(point, share))
            if found == best:
                break
            best = found
    return Line(problem, *parameters(best))


@kernel
def _earnings(rule: Rule, layout: Layout, steps: Steps, size: int, count: int) -> float:
    """The rule's sum of v/μ − η·age over the first `count` speaking times."""
    size, kept, earned = min(size, math.ceil(rule.limits[-1])), 0, 0.0
    for step in range(count):
        buffer, length = steps.entries[steps.starts[step] :], kept + steps.shifts[step]
        kept = choose(rule, buffer, min(length, size))
        if length:
            earned += layout.worth[unsigned(buffer[unsigned(kept)])] - layout.eta * kept
    return earned


def best_line(problem: Problem, most_steps: int = _PATH_STEPS) -> Line:
    """The rule of least cost on one long path, whose stream `evaluate` never uses."""
    Line(problem, 0, 0)  # refuses a variant without packets
    generator, size = generator_for(0, Purpose.CHOICE), useful_size(problem)
    gaps = GapStream(problem.gap_law, generator).draw(most_steps).clip(max=_PATH_SLOTS)
    gaps = gaps[np.minimum(gaps, size).cumsum() <= _PATH_SLOTS]
    steps, layout = Path(problem, laws_of(problem), size, generator).walk(gaps), Layout.of(problem)

    def cost(rule: Rule, share: float) -> float:
        return -_earnings(rule, layout, steps, size, math.ceil(share * len(gaps)))

    with task("Searching for the best line rule"):
        return _search(problem, cost)


def nearest_line(problem: Problem, buffers: Array, entries: Ints) -> tuple[Line, float]:
    """The rule that sends these entries from the most of these buffers, and from what share."""

    def disagreement(rule: Rule, share: float) -> float:
        count = math.ceil(share * len(entries))
        actions = np.zeros(count, np.int64)
        choose_each(rule, buffers[:count], actions)
        return float(np.mean(actions != entries[:count]))

    line = _search(problem, disagreement)
    return line, 1 - disagreement(Rule.of(problem, line.tau, line.beta), 1.0)
