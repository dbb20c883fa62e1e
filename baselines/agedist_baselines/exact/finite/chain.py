"""A policy's exact long-run averages, from the Markov chain that it induces."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from agedist_baselines.exact.finite.models import FiniteModel
from agedist_baselines.support.budget import BudgetError
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

_RESTART, _CYCLES = 50, 20  # GMRES keeps this many vectors, and starts again this often
_TOLERANCE = 1e-13  # on a law, which is about its rounding


def solve_linear(
    apply: Callable[[Floats], Floats], target: Floats, start: Floats, error: float
) -> Floats:
    """x with ‖apply(x) − target‖ ≤ `error`, by GMRES."""
    operator = LinearOperator((len(target),) * 2, matvec=apply, dtype=float)
    solution, unconverged = gmres(
        operator, target, start, rtol=0, atol=error, restart=_RESTART, maxiter=_CYCLES
    )
    if unconverged:
        raise BudgetError("the policy's Markov chain mixes too slowly to be solved to rounding")
    return np.asarray(solution, dtype=float)


def long_run(model: FiniteModel, ages: Ints) -> tuple[float, float]:
    """Distortion and excess age of sending, from each buffer, the packet of age `ages`.

    The unknown is the law of what a speaking time leaves. GMRES corrects the first such law only
    by differences that the chain itself produces, so it ends at the time-averaged limit from an
    episode's start, also where the chain is periodic or has several closed classes.
    """
    left, label = np.unique(model.after(ages), return_inverse=True)

    def buffers_after(law: Floats) -> Floats:
        spread = np.zeros(len(model.start))
        spread[left] = law
        return np.asarray(model.over_gap(spread, forward=True)[: model.count])

    def drift(law: Floats) -> Floats:
        return law - np.bincount(label, buffers_after(law), len(left))

    first = model.over_gap(model.start, forward=True)[: model.count]
    start = np.bincount(label, first, len(left)).astype(float)
    law = buffers_after(start - solve_linear(drift, drift(start), 0 * start, _TOLERANCE))
    law /= law.sum()
    distortion = model.problem.mean_value - float(law @ model.worth(ages))
    return max(distortion, 0.0), max(float(law @ ages), 0.0) + variant_of(model.problem).least_age
