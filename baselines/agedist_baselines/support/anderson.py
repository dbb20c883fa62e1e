"""Anderson acceleration of a fixed-point iteration on a long vector."""

import math
from collections.abc import Callable

import numpy as np

from agedist_env.support.arrays import Array, Floats
from agedist_env.support.kernels import kernel

BYTES_PER_ENTRY = 32
_PATIENCE = 40  # sweeps without a new best residual before acceleration is paused
_DIVERGED = 1e4  # a squared residual of this many times the best one pauses it at once
_PARALLEL = 1e-6  # two differences with a smaller squared sine between them count as one
_UNCHANGED = 1e-12  # a difference this small beside the residual is rounding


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


class _Progress:
    """Tells when extrapolation has stalled or diverged, as it can on a periodic chain."""

    def __init__(self) -> None:
        self.plain_until = 0  # before this sweep, half steps are taken instead
        self._best, self._since_best, self._pause = math.inf, 0, _PATIENCE

    def note(self, count: int, squared: float) -> None:
        if squared < self._best:
            self._best, self._since_best = squared, 0
        else:
            self._since_best += 1
        if self._since_best > _PATIENCE or squared > _DIVERGED * self._best:
            self.plain_until = max(self.plain_until, count + self._pause)
            self._best, self._since_best, self._pause = squared, 0, 2 * self._pause


def _least_squares(
    products: tuple[float, ...], previous: float, differences: int
) -> tuple[float, float]:
    """The weights of the newest difference and the one before that leave the least residual.

    `previous` is the older one's squared length, and `differences` says how many may be used.
    """
    own, cross, own_target, other_target, squared = products
    determinant = own * previous - cross * cross
    if differences >= 2 and determinant > _PARALLEL * own * previous:
        newest = (own_target * previous - other_target * cross) / determinant
        older = (other_target * own - own_target * cross) / determinant
        return newest, older
    if differences >= 1 and own > _UNCHANGED * squared:
        return own_target / own, 0.0
    return 0.0, 0.0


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

    Each step is extrapolated from the two before it. The history holds differences only, so
    single precision costs no accuracy.
    """
    scratch = np.empty(4 * len(point)) if scratch is None else scratch
    scratch[:] = 0
    image = scratch[: len(point)]
    history = scratch[len(point) :].view(np.float32).reshape(6, -1)
    progress, previous, error = _Progress(), math.inf, math.inf
    for count in range(max_sweeps):
        sweep(point, image)
        slot = count % 2
        products = _record(point, image, history, slot)
        own, *_, squared = products
        if squared <= tolerance**2 * len(point) or count == max_sweeps - 1:
            error = float(max(history[0].max(initial=0), -history[0].min(initial=0)))
            if error <= tolerance:
                break
        progress.note(count, squared)
        usable = count if count > progress.plain_until else 0
        newest, older = _least_squares(products, previous, usable)
        by_slot = (older, newest) if slot else (newest, older)
        _advance(point, history, 0.5 if count < progress.plain_until else 1.0, *by_slot)
        previous = own
    point[:] = image
    return error
