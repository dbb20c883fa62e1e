"""What the fit minimises, and the normal equations of a Gauss–Newton step on it.

A sender holds all packets up to some age, so what matters is not one packet's Bellman residual
but the sum over many neighbours. Each buffer's packets are cut into blocks, and each block gives
one *error*: its sum of residuals, plus half the error of the newer block before it. One more error
is half the sum over the whole buffer.

A buffer's loss is the sum of its squared errors while that is small, and grows only as the root of
it past an `outlier` size (the pseudo-Huber loss). Otherwise a few odd buffers would steer the fit.

The blocks end at different places in different buffers, so that no residuals can cancel unseen.
"""

import math
from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.backup import (
    NOW,
    Branch,
    add_branch,
    branches_of,
    prepare,
)
from agedist_baselines.approximate.network.batch import Batch, clear, empty_batch, fill
from agedist_baselines.approximate.network.jacobian import (
    MOST_BLOCKS,
    Derivatives,
    block_row,
    differentiate,
)
from agedist_baselines.approximate.network.lanes import LANES, LaneRows, lane_rows, load, store
from agedist_baselines.approximate.network.network import Network
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.values.suffix_values import Buffers
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.support.kernels import inlined, kernel

_CARRIED = 0.5  # the share of a block's error that the next block inherits
_BLOCK_GROWTH = 2.0
_OF_TOTAL = 0.5  # the weight of the sum over the whole buffer
_ERRORS_AT_ONCE = 1200  # their Jacobian is about 4 MB


class States(NamedTuple):
    """What a sender may hold between speaking times."""

    buffers: Buffers
    since: Ints  # for each buffer, the slots since speaking
    chosen: Ints  # the buffers to use, best with similar lengths side by side

    def newest(self, entries: int) -> "States":
        """Each buffer cut to so many entries. Older packets do not affect the newer ones' G."""
        lengths = np.minimum(self.buffers.lengths, entries)
        return self._replace(buffers=self.buffers._replace(lengths=lengths))


class Loss(NamedTuple):
    """The loss's two settings."""

    block_starts: Ints  # [lane, block]: its first packet, counted from 0
    outlier: float  # the size of a buffer's errors from which it counts less


def block_starts(size: int) -> Ints:
    """Blocks that grow from one packet to `size`, and end at other packets in each lane.

    Residuals that cancel within a block go unseen, and mislead a sender who holds only part of it.
    So the first blocks, which every sender holds, are short. And since the network can count
    packets, it could learn to cancel its residuals in blocks that were always the same.
    """
    sizes = np.minimum(_BLOCK_GROWTH ** np.arange(MOST_BLOCKS - 1), size)
    moved_on = np.arange(LANES)[:, None] / LANES * sizes  # by a share of the block
    later_starts = 1 + sizes.cumsum() - sizes + moved_on
    return np.pad(later_starts.astype(np.int64), ((0, 0), (1, 0)))


class NormalEquations(NamedTuple):
    """JᵀJ and Jᵀe, for the errors e and their Jacobian J, with the loss and how many e are."""

    curvature: Array
    gradient: Floats
    loss: float
    errors: int

    def plus(self, other: "NormalEquations") -> "NormalEquations":
        """Those of both sets of states together."""
        return NormalEquations(
            self.curvature + other.curvature,
            self.gradient + other.gradient,
            self.loss + other.loss,
            self.errors + other.errors,
        )


class _Room(NamedTuple):
    batch: Batch
    branch: Branch
    residuals: LaneRows  # by packet
    derivatives: Derivatives
    errors: Floats
    jacobian: LaneRows  # [error, weight]; without rows if only the loss is wanted


@inlined
def _last_weight() -> float:
    """The last block's error also stands for the ever smaller ones that would inherit from it."""
    return 1 / math.sqrt(1 - _CARRIED**2)


@inlined
def _write_errors(residuals: LaneRows, lane: int, rows: int, starts: Ints, errors: Floats) -> int:
    """Write one buffer's errors, and return its number of blocks. The total comes after those."""
    last = rows - 1
    while last and residuals[last, lane] == 0:
        last -= 1
    blocks = 0
    while blocks < MOST_BLOCKS and starts[blocks] < last:
        blocks += 1
    error = 0.0
    total = 0.0
    for block in range(blocks):
        is_last = block == blocks - 1
        own = 0.0
        for packet in range(starts[block], last if is_last else starts[block + 1]):
            own += residuals[packet + 1, lane]
        error = _CARRIED * error + own
        total += own
        errors[block] = error * (_last_weight() if is_last else 1.0)
    errors[blocks] = _OF_TOTAL * total
    return blocks


@inlined
def _write_jacobian(
    found: Derivatives, lane: int, blocks: int, weight: float, jacobian: LaneRows
) -> None:
    """The derivatives of what `_write_errors` wrote, times `weight`."""
    size = len(found.price)
    total = blocks * size
    clear(jacobian[total:], size)
    for block in range(blocks):
        first = block_row(found, lane, block)
        scale = _last_weight() if block == blocks - 1 else 1.0
        for row in range(size):
            own = weight * load(found.blocks, first + row)
            store(jacobian, total + row, load(jacobian, total + row) + _OF_TOTAL * own)
            if block:
                own += _CARRIED * load(jacobian, (block - 1) * size + row)
            store(jacobian, block * size + row, scale * own)


@kernel
def _errors(network: Network, states: States, loss: Loss, room: _Room) -> tuple[int, int, float]:
    """Go through the states while there is room, weighting each one's errors as the loss does.

    Returns:
        The number of states done, the number of errors written, and their loss.
    """
    batch, branch, residuals, derivatives, errors, jacobian = room
    written = 0
    total = 0.0
    for first in range(0, len(states.chosen), LANES):
        if written + LANES * (MOST_BLOCKS + 1) > len(errors):
            return first, written, total
        group = states.chosen[first : first + LANES]
        rows = fill(network, states.buffers, states.since, group, batch)
        clear(residuals, rows)
        for lane in range(LANES):
            derivatives.used[lane] = 0
        for number in range(NOW, branches_of(network)):
            if prepare(network, batch, number, branch):
                scanned = add_branch(network, batch, rows, number, branch, residuals)
                if len(jacobian):
                    differentiate(network, batch, branch, scanned, loss.block_starts, derivatives)

        for lane in range(len(group)):
            own = errors[written:]
            blocks = _write_errors(residuals, lane, rows, loss.block_starts[lane], own)
            squares = 0.0
            for error in own[: blocks + 1]:
                squares += error * error
            # Weighting the errors so gives their squares the pseudo-Huber loss's gradient.
            stretch = math.sqrt(1 + squares / loss.outlier**2)
            total += 2 * squares / (1 + stretch)
            if len(jacobian) and blocks:
                weight = 1 / math.sqrt(stretch)
                for block in range(blocks + 1):
                    own[block] *= weight
                first_row = written * len(network.weights)
                _write_jacobian(derivatives, lane, blocks, weight, jacobian[first_row:])
                written += blocks + 1
    return len(states.chosen), written, total


def _room(network: Network, states: States, with_jacobian: bool) -> _Room:
    longest = int(states.buffers.lengths[states.chosen].max(initial=0))
    batch = empty_batch(network, longest, keep_records=with_jacobian)
    return _Room(
        batch=batch,
        branch=Branch.empty(),
        residuals=lane_rows(len(batch.levels)),
        derivatives=Derivatives.empty(network),
        errors=np.zeros(_ERRORS_AT_ONCE),
        jacobian=lane_rows(_ERRORS_AT_ONCE * len(network.weights) if with_jacobian else 0),
    )


def total_loss(network: Network, states: States, loss: Loss) -> float:
    return _errors(network, states, loss, _room(network, states, False))[2]


def mean_error(network: Network, states: States, starts: Ints) -> float:
    """The mean size of a buffer's errors, which is the loss when every buffer is an outlier."""
    outlier = 1e-6 * network.output_scale
    return total_loss(network, states, Loss(starts, outlier)) / (2 * outlier * len(states.chosen))


def normal_equations(network: Network, states: States, loss: Loss) -> NormalEquations:
    room = _room(network, states, True)
    size = network.weights.size
    curvature = np.zeros((size, size), np.float32)
    gradient = np.zeros(size)
    total = 0.0
    errors = 0
    while len(states.chosen):
        checkpoint()
        done, written, own_loss = _errors(network, states, loss, room)
        jacobian = room.jacobian.reshape(-1, size)[:written]
        with np.errstate(over="ignore", invalid="ignore"):  # the fit refuses such a step
            curvature += jacobian.T @ jacobian
            gradient += room.errors[:written].astype(np.float32) @ jacobian
        total += own_loss
        errors += written
        states = states._replace(chosen=states.chosen[done:])
    return NormalEquations(curvature, gradient, total, errors)
