"""A lower bound on J* by penalised path relaxation (Brown, Smith and Sun, 2010).

Along one sampled path of arrivals and speaking times, a sender who knows the whole path picks
the actions with the least sum of f(b) − Q(b, a). Any real policy's mean of that sum is its cost
less `base_cost`, and the clairvoyant does at least as well. It also picks its first buffer, so
the bound holds for paths of any length, with no warm-up to trust.
"""

from collections.abc import Callable

import numpy as np

from agedist_baselines.support.estimates import Estimate
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import rare_event_cost
from agedist_env import Problem
from agedist_env.arrivals import Laws, draw_gap, draw_level, laws_of, new_counters, pass_unseen
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import kernel, unsigned

PATHS = 16
_BLOCK_ENTRIES = 2**15


def draw_windows(laws: Laws, counter: Array, newest: Ints, count: int) -> tuple[Ints, Ints]:
    """The last K packets at the next `count` speaking times after `newest`, and the gaps."""
    windows, gaps = np.empty((count, len(newest)), np.int64), np.empty(count, np.int64)
    _draw_windows(laws, counter, newest, windows, gaps)
    return windows, gaps


@kernel
def _draw_windows(laws: Laws, counter: Array, newest: Ints, windows: Ints, gaps: Ints) -> None:
    size, stream = len(newest), counter[0]
    for row in range(len(gaps)):
        stream, gap = draw_gap(laws, stream)
        fresh = gaps[row] = min(gap, size)
        window, last = windows[row], newest[0]
        for age in range(unsigned(size - fresh)):
            window[age + unsigned(fresh)] = newest[age]
        stream, last, _ = pass_unseen(laws, stream, last, gap - fresh)
        for age in range(fresh - 1, -1, -1):
            stream, last = draw_level(laws.level_cdf, stream, last, 0)
            window[age] = last
        newest = window
    counter[0] = stream


def first_window(laws: Laws, counter: Array, size: int) -> Ints:
    """K packets of the stationary source."""
    whole = laws._replace(gap_support=np.array([size]), gap_cdf=np.ones(1), geometric_scale=0.0)
    window: Ints = draw_windows(whole, counter, np.zeros(size, np.int64), 1)[0][0]
    return window


@kernel
def _advance(
    best: Floats,
    totals: Floats,
    windows: Ints,
    gaps: Ints,
    deltas: Floats,
    aheads: Floats,
    worth: Floats,
    eta: float,
    limits: Ints,
) -> None:
    """Carry `best[a]`, the largest sum of Q − f that leaves a packets, over some speaking times."""
    size = len(best)
    for row in range(len(windows)):
        gap, window, delta, ahead = gaps[row], windows[row], deltas[row], aheads[row]
        # totals[a]: the best sum so far that ends in a buffer of a + 1 packets, less its f.
        value, overflowing = 0.0, -np.inf
        for fresh in range(gap - 1):
            value += delta[fresh]
            totals[fresh] = -np.inf
        for kept in range(unsigned(size - gap + 1)):
            oldest = kept + unsigned(gap - 1)
            value += delta[oldest]
            totals[oldest] = best[kept] - value
        for kept in range(size - gap + 1, size):
            overflowing = max(overflowing, best[kept])
        reachable, future = overflowing - value, 0.0
        for term in ahead:
            future += term
        for step in range(size):
            age = unsigned(size - 1 - step)
            level = unsigned(window[age] - 1)
            reachable, future = max(reachable, totals[age]), future - ahead[age]
            total = reachable + (worth[level] - eta * np.int64(age) + future)
            best[age] = total if np.int64(age) < limits[level] else -np.inf


def relax(
    problem: Problem,
    terms: Callable[[Ints], tuple[Floats, Floats]],
    base_cost: float,
    steps: int,
    generator: np.random.Generator,
) -> Estimate:
    """`base_cost` plus the clairvoyant's mean of f − Q, over `steps` shared among the paths.

    `terms` gives the increments of f and of the expected next value, as `SuffixValues.terms`.
    """
    size, laws = useful_size(problem), laws_of(problem)
    worth, limits = np.array(problem.values) / problem.mean_gap, np.maximum(problem.age_limits, 1)
    length, block = max(1, steps // PATHS), max(1, _BLOCK_ENTRIES // size)
    means = np.empty(PATHS)
    with task("Bounding J* from below", PATHS * length) as advance:
        for path in range(PATHS):
            counter = new_counters(generator, 1)
            newest, best, total = first_window(laws, counter, size), np.zeros(size), 0.0
            for done in range(0, length, block):
                windows, gaps = draw_windows(laws, counter, newest, min(block, length - done))
                _advance(
                    best, np.empty(size), windows, gaps, *terms(windows), worth, problem.eta, limits
                )
                newest, leader = windows[-1], best.max()
                best -= leader
                total += leader
                advance(len(windows))
            means[path] = -total / length
    return Estimate.of(base_cost + means, rare_event_cost(problem) / (PATHS * length))


def seconds_per_step(problem: Problem) -> float:
    """The nominal time of one speaking time."""
    return 1.5e-7 + 5e-9 * useful_size(problem)
