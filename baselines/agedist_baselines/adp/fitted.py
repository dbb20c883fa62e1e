"""Fitted relative value iteration on the user's features."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.adp.model import PostDecisionModel, on_prefixes, shortened
from agedist_baselines.adp.windows import draw_windows, first_window
from agedist_baselines.support import anderson
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem, action_masks
from agedist_env.arrivals import laws_of, new_counters
from agedist_env.observations import checked_observations
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import warn, whole_number

Features = Callable[[Ints], Any]
"""From a batch of n kept buffers to an (n, d) array."""

_TOLERANCE = 1e-3  # in units of η
_COLLINEAR = 1e-7  # directions of the features with a smaller share of variance are dropped


@dataclass(frozen=True, eq=False)
class FittedValues:
    """W(kept) = features(kept) · weights. Call it for W, and use `policy` to act on it."""

    problem: Problem
    features: Features
    weights: Floats
    max_age: int
    converged: bool

    def __call__(self, kept: Ints) -> Floats:
        return np.asarray(self.features(kept[:, : self.max_age]) @ self.weights)

    def policy(self, observations: Any) -> Ints:
        """The greedy action for each of a batch of default observations."""
        buffers = checked_observations(observations, self.problem)[:, : self.max_age]
        return PostDecisionModel(shortened(self.problem, self.max_age)).greedy(buffers, self)


def fit_values(
    problem: Problem,
    features: Features,
    *,
    max_age: int | None = None,
    samples: int = 20_000,
    max_iterations: int = 1000,
    seed: int = 0,
) -> FittedValues:
    """Fit W(r), the worth of keeping the packets r, by projected relative value iteration.

    Along one path of `samples` speaking times, any run of the latest packets is a state that a
    policy could have kept. Each iteration regresses the differences of W between such runs on
    the differences of the next buffer's greedy value under the same arrivals. Differences need
    no average reward, and most of the arrivals' noise cancels in them.

    Args:
        problem: A packet problem.
        features: Gets kept buffers with `max_age` entries. Constant features have no effect.
        max_age: Packets this old are ignored, which makes large K affordable. By default K.
        samples: Memory grows as samples × max_age × the number of features.
        max_iterations: If the fit has not settled by then, it warns and sets `converged`.
        seed: For the path.
    """
    short = shortened(problem, max_age)
    size, laws = short.buffer_size, laws_of(short)
    count = whole_number("samples", samples, 2)
    counter = new_counters(generator_for(seed, Purpose.FIT), 1)
    windows, gaps = draw_windows(laws, counter, first_window(laws, counter, size), count)
    rows, ages = np.nonzero(action_masks(windows, short, "useful"))
    basis = on_prefixes(features, windows, rows, ages, 2)
    rewards = PostDecisionModel(short).rewards(windows)[rows, ages]

    # Pairs of neighbouring actions in one window, and the last entry each leaves in the next.
    pairs = np.flatnonzero((ages[1:] > 0) & (rows[1:] < count - 1))
    following = rows[pairs] + 1
    near, far = (
        following * size + np.minimum(ages[pairs + side] + gaps[following], size) - 1
        for side in (0, 1)
    )
    design = basis[pairs + 1] - basis[pairs]
    # In whitened coordinates the fit is a projection, and distances are those between values.
    spread, axes = np.linalg.eigh(design.T @ design / max(len(design), 1))
    used = spread > _COLLINEAR * spread.max()
    unwhiten = axes[:, used] / np.sqrt(spread[used])
    totals, unit = np.full(windows.shape, -np.inf), cost_unit(problem)

    def sweep(point: Floats, image: Floats) -> None:
        totals[rows, ages] = rewards + basis @ (unwhiten @ point * unit)
        values = np.maximum.accumulate(totals, axis=1).ravel()
        image[:] = (values[far] - values[near]) @ design @ unwhiten / (len(design) * unit)
        advance(1)

    point, error, tolerance = np.zeros(used.sum()), 0.0, _TOLERANCE * problem.eta / unit
    limit = whole_number("max_iterations", max_iterations, 1)
    with task("Fitting values") as advance:
        if len(point):
            error = anderson.iterate(sweep, point, tolerance, limit)
    if not error <= tolerance:
        warn(f"the fit has not settled in {limit} iterations; raise max_iterations or samples")
    return FittedValues(problem, features, unwhiten @ point * unit, size, error <= tolerance)
