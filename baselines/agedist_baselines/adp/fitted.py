"""Fitted relative value iteration on the user's features."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.adp.features import on_younger_packets, weighted_terms_of
from agedist_baselines.adp.fit_sample import FitSample, require_memory
from agedist_baselines.adp.model import PostDecisionModel
from agedist_baselines.adp.older_formats import features_for
from agedist_baselines.adp.prefixes import is_sporadic, shortened, with_width
from agedist_baselines.adp.user_functions import Features, call, require_callable
from agedist_baselines.support import anderson
from agedist_baselines.support.progress import task
from agedist_baselines.values.value_function import cost_unit
from agedist_env import Problem
from agedist_env.observations import checked_observations
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import warn, whole_number

_TOLERANCE = 1e-3  # in units of η
_SEARCH_TOLERANCE = 3e-2  # likewise, while the horizon is sought
_COLLINEAR = 1e-7  # directions of the features with a smaller share of variance are dropped
_FIRST_HORIZON = 80
_SEARCH_SAMPLES = 4000
_OLD = 0.75  # a packet counts as old from this share of the horizon
_GROW_ABOVE = 0.001  # the horizon doubles if more of the importance sent than this is old
_WARN_ABOVE = 0.01  # and the user's `max_age` draws a warning if more than this is


@dataclass(frozen=True, eq=False)
class FittedValues:
    """What `fit_values` returns: W(kept) = features(kept) · weights, with its greedy `policy`.

    Call it on a batch of kept buffers for W.

    Attributes:
        problem: The problem that it was fitted to.
        features: The features, of buffers with `max_age` entries.
        weights: One for each feature.
        max_age: W and the policy ignore packets this old. It is what was given, or what was found.
        converged: Whether the iteration settled.

    Example:
        >>> fitted = adp.fit_values(Problem(eta=1), lambda kept: kept == 2, samples=2000)
        >>> fitted.max_age, fitted.converged
        (4, True)
    """

    problem: Problem
    features: Features
    weights: Floats
    max_age: int
    converged: bool

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "features", features_for(self.problem, self.features, self.weights)
        )

    def _younger(self, kept: Ints) -> Ints:
        """Buffers of any width, with `max_age` entries."""
        width = kept.shape[1] - is_sporadic(self.problem)
        return with_width(resized(self.problem, width), kept, self.max_age)

    def __call__(self, kept: Ints) -> Floats:
        """W of each buffer.

        Args:
            kept: A batch of n kept buffers.

        Returns:
            An array of n values.
        """
        return np.asarray(call(self.features, self._younger(np.asarray(kept))) @ self.weights)

    @property
    def _per_packet(self) -> Features | None:
        """What each entry adds to W, if the features are a sum over packets."""
        young_terms = weighted_terms_of(self.features, self.weights)
        if young_terms is None:
            return None

        def terms(kept: Ints) -> Floats:
            width = kept.shape[1] - is_sporadic(self.problem)
            young = young_terms(self._younger(kept))[:, :width]
            if width > self.max_age:
                return np.pad(young, ((0, 0), (0, width - self.max_age)))
            return young

        return terms

    def policy(self, observations: Any) -> Ints:
        """Act greedily in these values.

        Args:
            observations: A batch of default observations.

        Returns:
            An action for each.
        """
        buffers = self._younger(checked_observations(observations, self.problem))
        return PostDecisionModel(shortened(self.problem, self.max_age)).greedy(buffers, self)


def _iterate(
    problem: Problem, sample: FitSample, start: Floats | None, tolerance: float, limit: int
) -> tuple[Floats, bool]:
    """The weights that are their own projected backup, and whether they settled to tolerance·η."""
    from scipy.linalg import lapack, solve_triangular  # slow to import

    # Pivoted Cholesky: on the features that it keeps, gram / actions = factor.T @ factor.
    covariance = sample.gram / sample.actions
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=_COLLINEAR * covariance.max())
    weights = np.zeros(len(covariance))
    if not covariance.any():  # all features are constant
        return weights, True
    used = order[:rank] - 1
    factor = np.triu(factor[:rank, :rank])
    unit = cost_unit(problem)

    # The iteration runs on factor @ weights, where distances are those between values.
    def set_weights(point: Floats) -> None:
        weights[used] = unit * solve_triangular(factor, point, check_finite=False)

    with task("Fitting values") as advance:

        def sweep(point: Floats, image: Floats) -> None:
            set_weights(point)
            products = sample.backed_up(weights)[used] / (sample.actions * unit)
            image[:] = solve_triangular(factor, products, trans="T", check_finite=False)
            advance(1)

        point = np.zeros(rank) if start is None else factor @ start[used] / unit
        allowed = tolerance * problem.eta / unit
        error = anderson.iterate(sweep, point, allowed, limit)
    set_weights(point)
    return weights, bool(error <= allowed)


def _fit(
    problem: Problem,
    features: Features,
    samples: int,
    seed: int,
    start: Floats | None,
    tolerance: float,
    limit: int,
) -> tuple[Floats, bool, float]:
    """On a problem as long as the horizon: the weights, if they settled, and the share sent old."""
    sample = FitSample(problem, features, samples, seed)
    weights, converged = _iterate(problem, sample, start, tolerance, limit)
    return weights, converged, sample.share_sent_from(int(_OLD * problem.buffer_size), weights)


def fit_values(
    problem: Problem,
    features: Features,
    *,
    max_age: int | None = None,
    samples: int = 20_000,
    max_iterations: int = 1000,
    seed: int = 0,
) -> FittedValues:
    """Fit a value function that is linear in your features, by relative value iteration.

    The form is W(kept) = features(kept) · weights. Each iteration regresses the difference in W
    between neighbouring actions on the difference in the next buffer's greedy value, under the same
    arrivals. Differences need no average reward, and most of the arrivals' noise cancels in them.

    Args:
        problem: A packet, erasure or sporadic problem.
        features: A function or a torch module from a batch of n kept buffers to an (n, d) array,
            or a `PerPacket`, which is much quicker at large K. The buffers have `max_age` entries
            if that is given, and else K. Constant features have no effect.
        max_age: Packets this old are ignored. By default the fit finds this horizon itself. It
            starts at 80, and doubles while the policy takes over 0.1% of the importance that it
            sends from the oldest quarter. A `max_age` with over 1% there draws a warning.
        samples: The speaking times to learn from. Memory grows with samples × the horizon.
        max_iterations: If the fit has not settled by then, it warns and sets `converged`.
        seed: For the path.

    Returns:
        The values, with their policy and their horizon.

    Raises:
        InputError: If the sample would not fit in the free memory, which is checked before it is
            drawn; if the features have the wrong shape or are not finite; or if another argument
            is unusable.

    Example:
        >>> fitted = adp.fit_values(Problem(eta=1), lambda kept: kept == 2, samples=2000)
        >>> fitted.policy([[1, 2, 1, 0]])
        array([1])
    """
    width = shortened(problem, max_age).buffer_size
    require_callable("features", features)
    samples = whole_number("samples", samples, 2)
    limit = whole_number("max_iterations", max_iterations, 1)
    longest = useful_size(problem) if max_age is None else width
    horizon = min(_FIRST_HORIZON, longest) if max_age is None else width

    # The horizon is sought on small samples, and then confirmed on the whole one.
    searching = horizon < longest and samples > _SEARCH_SAMPLES
    start = None
    while True:
        short = shortened(problem, horizon)
        young = on_younger_packets(features, short, width)
        if searching:
            require_memory(short, young, samples)
            count, tolerance = _SEARCH_SAMPLES, _SEARCH_TOLERANCE
        else:
            count, tolerance = samples, _TOLERANCE
        weights, converged, share_old = _fit(short, young, count, seed, start, tolerance, limit)
        start = None
        if share_old > _GROW_ABOVE and horizon < longest:
            horizon = min(2 * horizon, longest)
        elif searching:
            searching = False
            start = weights
        else:
            break

    if not converged:
        warn(f"the fit has not settled in {limit} iterations; raise max_iterations or samples")
    if share_old > _WARN_ABOVE and horizon < useful_size(problem):
        warn(
            f"max_age={horizon} holds the policy back: {share_old:.0%} of the importance that it "
            "sends is from the oldest quarter of those ages; raise max_age, or leave it out"
        )
    return FittedValues(problem, young, weights, horizon, converged)
