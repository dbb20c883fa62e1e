"""A policy's exact long-run averages, from the Markov chain that it induces."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from agedist_baselines.exact.finite.models import FiniteModel
from agedist_baselines.support.budget import BudgetError
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

_KRYLOV_VECTORS = 50  # GMRES keeps this many, and then starts again
_MOST_RESTARTS = 20
_TOLERANCE = 1e-13  # on a probability law, which is about its rounding


def solve_linear(
    apply: Callable[[Floats], Floats], target: Floats, start: Floats, error: float
) -> Floats:
    """Find x with ‖apply(x) − target‖ ≤ `error`, by GMRES from `start`."""
    operator = LinearOperator((len(target),) * 2, matvec=apply, dtype=float)
    solution, unconverged = gmres(
        operator, target, start, rtol=0, atol=error, restart=_KRYLOV_VECTORS, maxiter=_MOST_RESTARTS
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
    # The buffers in the order of the states that they are left in, and where each state's begin.
    after = model.after(ages)
    order = np.argsort(after, kind="stable")
    firsts = np.flatnonzero(np.diff(after[order], prepend=-1))
    kept_states = after[order[firsts]]

    def kept_from(buffer_law: Floats) -> Floats:
        """From the law of the buffer at a speaking time to the law of what is kept."""
        # `reduceat` adds pairwise. One by one, a million terms would round by over the tolerance.
        return np.add.reduceat(buffer_law[order], firsts)

    def next_buffers(kept_law: Floats) -> Floats:
        """From the law of what is kept to the law of the buffer at the next speaking time."""
        state_law = np.zeros(len(model.start))
        state_law[kept_states] = kept_law
        return np.asarray(model.over_gap(state_law, forward=True)[: model.count])

    def imbalance(kept_law: Floats) -> Floats:
        """π − π·P, which is 0 for a stationary law."""
        return kept_law - kept_from(next_buffers(kept_law))

    first_law = kept_from(model.over_gap(model.start, forward=True)[: model.count])
    correction = solve_linear(imbalance, imbalance(first_law), np.zeros_like(first_law), _TOLERANCE)
    buffer_law = next_buffers(first_law - correction)
    buffer_law /= buffer_law.sum()

    distortion = model.problem.mean_value - float(buffer_law @ model.sent_value(ages))
    excess_age = max(float(buffer_law @ ages), 0.0) + variant_of(model.problem).least_age
    return max(distortion, 0.0), excess_age
