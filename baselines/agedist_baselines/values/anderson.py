"""Anderson acceleration of a fixed-point iteration on a long vector."""

import math
from collections.abc import Callable

import numpy as np

from agedist_env.support.arrays import Array, Floats
from agedist_env.support.kernels import kernel

BYTES_PER_ENTRY = 32
_PATIENCE = 40  # sweeps without a new best residual before acceleration is paused


@kernel
def _record(
    point: Floats, image: Floats, history: Array, slot: int
) -> tuple[float, float, float, float, float]:
    """Store the newest differences in `slot`; the products for the fit, and the residual."""
    residual, step = history[0], history[1]
    change, image_change, other = history[2 + slot], history[4 + slot], history[3 - slot]
    own = cross = own_target = other_target = squared = 0.0
    for i in range(len(point)):
        now = image[i] - point[i]
        difference = now - residual[i]
        residual[i], change[i], image_change[i] = now, difference, step[i] + difference
        own += difference * difference
        cross += difference * other[i]
        own_target += difference * now
        other_target += other[i] * now
        squared += now * now
    return own, cross, own_target, other_target, squared


@kernel
def _advance(point: Floats, history: Array, damping: float, first: float, second: float) -> None:
    residual, step, one, two = history[0], history[1], history[4], history[5]
    for i in range(len(point)):
        move = damping * residual[i] - first * one[i] - second * two[i]
        step[i] = move
        point[i] += move


def iterate(
    sweep: Callable[[Floats, Floats], None],
    point: Floats,
    tolerance: float,
    max_sweeps: int,
    scratch: Floats | None = None,
) -> float:
    """Move `point` to a fixed point of `sweep(point, image)`; `scratch` is four times its size.

    It ends as the last image. Returns that image's largest distance from the point that gave
    it, which the caller must compare with `tolerance`.

    Each step is extrapolated from the two before it. The
    history holds differences only, so single precision costs no accuracy. When progress stalls,
    as it can on a periodic chain, half steps take over for a while.
    """
    scratch = np.empty(4 * len(point)) if scratch is None else scratch
    scratch[:] = 0
    image, history = scratch[: len(point)], scratch[len(point) :].view(np.float32).reshape(6, -1)
    best, since_best, plain_until, pause = math.inf, 0, 0, _PATIENCE
    previous = error = math.inf
    for count in range(max_sweeps):
        sweep(point, image)
        slot = count % 2
        own, cross, own_target, other_target, squared = _record(point, image, history, slot)
        if squared <= tolerance**2 * len(point) or count == max_sweeps - 1:
            error = float(max(history[0].max(), -history[0].min()))
            if error <= tolerance:
                break
        best, since_best = (squared, 0) if squared < best else (best, since_best + 1)
        if since_best > _PATIENCE or squared > 1e4 * best:
            plain_until, pause = max(plain_until, count + pause), 2 * pause
            best, since_best = squared, 0
        weights = [0.0, 0.0]
        determinant = own * previous - cross * cross
        if count > max(1, plain_until) and determinant > 1e-6 * own * previous:
            weights[slot] = (own_target * previous - other_target * cross) / determinant
            weights[1 - slot] = (other_target * own - own_target * cross) / determinant
        elif count > plain_until and own > 1e-12 * squared:
            weights[slot] = own_target / own
        _advance(point, history, 0.5 if count < plain_until else 1.0, *weights)
        previous = own
    point[:] = image
    return error
