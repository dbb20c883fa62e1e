"""Anderson acceleration of a fixed-point iteration x ← T(x) on a long vector.

With the residual r = T(x) − x, a plain step is x ← x + r. An accelerated one also uses the last two
changes of r and of T(x), and weights them so that the residual would be least if T were affine:

    w = argmin ‖r − w_1·Δr_1 − w_2·Δr_2‖        x ← x + r − w_1·ΔT_1 − w_2·ΔT_2

Only residuals and differences are stored, so single precision costs no accuracy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agedist_env.support.arrays import Array, Floats
from agedist_env.support.kernels import kernel

BYTES_PER_ENTRY = 32  # of scratch space
_PATIENCE = 40  # sweeps without a new best residual before acceleration is paused
_DIVERGED = 1e4  # a squared residual of this many times the best one pauses it at once
_PARALLEL = 1e-6  # two differences with a smaller squared sine between them count as one
_UNCHANGED = 1e-12  # a difference this small beside the residual is rounding

# The rows of the history. Each change has two, which take turns at holding the newest.
_RESIDUAL = 0
_STEP = 1
_RESIDUAL_CHANGES = 2
_IMAGE_CHANGES = 4
_ROWS = 6


class _Products(NamedTuple):
    """Inner products among the newest Δr, the older Δr, and the residual r."""

    newest_newest: float
    newest_older: float
    newest_residual: float
    older_residual: float
    residual_residual: float


@kernel
def _record(
    point: Floats, image: Floats, history: Array, turn: int
) -> tuple[float, float, float, float, float]:
    """Store the residual, and the newest changes in the rows of this `turn`; the `_Products`."""
    residual = history[_RESIDUAL]
    step = history[_STEP]
    newest = history[_RESIDUAL_CHANGES + turn]
    older = history[_RESIDUAL_CHANGES + 1 - turn]
    image_change = history[_IMAGE_CHANGES + turn]
    newest_newest = newest_older = newest_residual = older_residual = residual_residual = 0.0
    for i in range(len(point)):
        now = image[i] - point[i]
        change = now - residual[i]
        image_change[i] = step[i] + change
        residual[i] = now
        newest[i] = change
        newest_newest += change * change
        newest_older += change * older[i]
        newest_residual += change * now
        older_residual += older[i] * now
        residual_residual += now * now
    return newest_newest, newest_older, newest_residual, older_residual, residual_residual


@kernel
def _advance(
    point: Floats, history: Array, damping: float, weight_0: float, weight_1: float
) -> None:
    """Take a step. The weights are those of the changes of turns 0 and 1."""
    residual = history[_RESIDUAL]
    step = history[_STEP]
    change_0 = history[_IMAGE_CHANGES]
    change_1 = history[_IMAGE_CHANGES + 1]
    for i in range(len(point)):
        move = damping * residual[i] - weight_0 * change_0[i] - weight_1 * change_1[i]
        step[i] = move
        point[i] += move


class _Safeguard:
    """Pauses acceleration when it has stalled or diverged, as it can on a periodic chain."""

    def __init__(self) -> None:
        self.paused_until = 0  # before this sweep, plain half steps are taken
        self._best = math.inf
        self._sweeps_since_best = 0
        self._next_pause = _PATIENCE

    def note(self, count: int, squared_residual: float) -> None:
        if squared_residual < self._best:
            self._best = squared_residual
            self._sweeps_since_best = 0
        else:
            self._sweeps_since_best += 1
        if self._sweeps_since_best > _PATIENCE or squared_residual > _DIVERGED * self._best:
            self.paused_until = max(self.paused_until, count + self._next_pause)
            self._next_pause *= 2
            self._best = squared_residual
            self._sweeps_since_best = 0


def _least_squares(products: _Products, older_older: float, usable: int) -> tuple[float, float]:
    """The weights of the newest change and of the older one, of which `usable` may be used."""
    newest_newest, newest_older, newest_residual, older_residual, residual_residual = products
    determinant = newest_newest * older_older - newest_older * newest_older
    if usable >= 2 and determinant > _PARALLEL * newest_newest * older_older:
        newest = (newest_residual * older_older - older_residual * newest_older) / determinant
        older = (older_residual * newest_newest - newest_residual * newest_older) / determinant
        return newest, older
    if usable >= 1 and newest_newest > _UNCHANGED * residual_residual:
        return newest_residual / newest_newest, 0.0
    return 0.0, 0.0


def iterate(
    sweep: Callable[[Floats, Floats], None],
    point: Floats,
    tolerance: float,
    max_sweeps: int,
    scratch: Floats | None = None,
) -> float:
    """Move `point` towards a fixed point of T, in place. It ends as the last T(x).

    Args:
        sweep: `sweep(x, image)` writes T(x) to `image`.
        point: The start.
        tolerance: The iteration ends once no entry of the residual is larger.
        max_sweeps: It ends after this many in any case.
        scratch: Working memory of four times the size of `point`. `image` is its first quarter.

    Returns:
        The largest entry of the last residual, which the caller must compare with `tolerance`.
    """
    scratch = np.empty(4 * len(point)) if scratch is None else scratch
    scratch[:] = 0
    image = scratch[: len(point)]
    history = scratch[len(point) :].view(np.float32).reshape(_ROWS, -1)
    residual = history[_RESIDUAL]
    safeguard = _Safeguard()
    older_older = math.inf
    error = math.inf
    for count in range(max_sweeps):
        sweep(point, image)
        turn = count % 2
        products = _Products(*_record(point, image, history, turn))

        # The largest entry takes another pass, so it is found only when it may be small enough.
        if products.residual_residual <= tolerance**2 * len(point) or count == max_sweeps - 1:
            error = float(max(residual.max(initial=0), -residual.min(initial=0)))
            if error <= tolerance:
                break

        safeguard.note(count, products.residual_residual)
        usable = count if count > safeguard.paused_until else 0
        damping = 0.5 if count < safeguard.paused_until else 1.0
        newest, older = _least_squares(products, older_older, usable)
        weights_by_turn = (older, newest) if turn else (newest, older)
        _advance(point, history, damping, *weights_by_turn)
        older_older = products.newest_newest
    point[:] = image
    return error
