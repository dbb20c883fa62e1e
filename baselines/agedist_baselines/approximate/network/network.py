"""The network's weights, with all that its kernels need to know of a problem.

A stored solution holds only the weights and the limits. So the layout and the formulas here, in
`inputs` and in `scan` are part of its format: to change one, add a new kind of value function.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.lanes import LANES, LaneRows, lane_rows
from agedist_baselines.support.budget import BudgetError
from agedist_env import Problem
from agedist_env.laws.gaps import GapLaw
from agedist_env.problem import useful_size
from agedist_env.support.arrays import Array, Floats, Ints

# The inputs. First come those that all packets of a buffer share: a constant, the clock, and a
# one-hot code of the freshest level. Then each packet has its own: these five, a one-hot code of
# its level, and `POOL_INPUTS` for each pool of newer packets.
SURPLUS, PRICE, LOW_PRICE, AGE, ROOT_AGE = range(5)
LEVEL_CODE = 5
POOL_INPUTS = 4

UNITS = LANES  # of each hidden layer, so that one vector holds a layer
SHIFT, SPREAD, BIASES = range(3)  # the rows of the output layer

_LONGEST_WAIT = 2**22  # slots


class Network(NamedTuple):
    """Levels count from 0, the lowest, whose packets are never worth keeping.

    Values are in units of η, the cost of one slot of age, so they can be read as slots.
    """

    weights: LaneRows  # of all three layers; the next three are views of it
    first_layer: LaneRows  # [input, unit]
    second_layer: LaneRows  # [unit of the first layer, unit], and then the biases
    output_layer: LaneRows  # [SHIFT or SPREAD, unit of the second layer], and then both biases
    shared_inputs: int
    pools: int

    age_limits: Ints  # by level: packets of this age or more are ignored
    least_surpluses: Floats  # by level: a packet with less surplus has G = 0, which saves the work

    premiums: Floats  # by level: (v − v_min)/μ
    transition: Floats  # [level, next level]
    hazards: Floats  # by slots since speaking: the chance of speaking in the next slot
    clock: Floats  # [slots since speaking, input]
    mean_gap: float
    output_scale: float  # what an output of 1 stands for
    recent_age: float  # about this many slots count as recent


def branch_count(network: Network) -> int:
    """The terms of one slot's backup: one for each arrival, or two if G depends on the clock."""
    return len(network.premiums) * (2 if network.clock.shape[1] else 1)


def waiting_chances(gaps: GapLaw) -> Floats:
    """P(Z > d), for each number d of slots since speaking.

    Geometric interspeaking times have no memory, so there one entry stands for all d together.

    Raises:
        BudgetError: If an interspeaking time can be too long to follow slot by slot.
    """
    if gaps.success:
        return np.array([gaps.mean])
    if gaps.longest > _LONGEST_WAIT:
        raise BudgetError(
            f"the network follows every slot, and an interspeaking time can last {gaps.longest:,}"
        )
    return gaps.at_least(gaps.longest)[1:]


def _clock(gaps: GapLaw) -> tuple[Floats, Floats]:
    """The hazards, and the inputs that tell how soon the sender will speak."""
    if gaps.success:
        return np.array([gaps.success]), np.zeros((1, 0))
    waiting = waiting_chances(gaps)
    hazards = np.minimum(gaps.pmf(gaps.longest)[1:] / waiting, 1.0)
    remaining = np.cumsum(waiting[::-1])[::-1] / waiting  # E[Z − d | Z > d]
    usual = float(waiting @ remaining / waiting.sum())
    elapsed = np.arange(len(waiting))
    inputs = np.column_stack(
        [hazards, 4 * remaining / (remaining + 3 * usual), 2 * elapsed / (elapsed + usual)]
    )
    return hazards, inputs - inputs[0]


def blank_network(problem: Problem) -> Network:
    """A network whose weights are zeros."""
    levels = len(problem.values)
    hazards, clock = _clock(problem.gap_law)
    shared_inputs = 1 + clock.shape[1] + levels
    pools = 1 if levels <= 2 else 4
    inputs = shared_inputs + LEVEL_CODE + max(levels - 2, 0) + pools * POOL_INPUTS
    weights = lane_rows(inputs + UNITS + 1 + BIASES + 1)

    values = np.array(problem.values)
    mean_gap = float(problem.mean_gap)
    # The backlog, and with it every scale, grows with the speaking times that K slots hold.
    growth = max(problem.full_buffer_size / (20 * mean_gap), 0.05)
    return Network(
        weights,
        *_layers(weights, inputs),
        shared_inputs=shared_inputs,
        pools=pools,
        age_limits=np.minimum(np.array(problem.age_limits, np.int64), useful_size(problem)),
        least_surpluses=np.full(levels, -1e9),
        premiums=(values - values[0]) / mean_gap / problem.eta,
        transition=np.array(problem.level_transition, float),
        hazards=hazards,
        clock=np.ascontiguousarray(clock),
        mean_gap=mean_gap,
        output_scale=5 * mean_gap * growth**0.75,
        recent_age=10 * mean_gap * growth**0.5,
    )


def _layers(weights: LaneRows, inputs: int) -> tuple[LaneRows, LaneRows, LaneRows]:
    first, second, output = np.split(weights, [inputs, inputs + UNITS + 1])
    return first, second, output


def with_weights(network: Network, weights: Array) -> Network:
    """A copy of `network` that has these weights."""
    rows = lane_rows(len(network.weights))
    rows[:] = weights.reshape(rows.shape)
    first, second, output = _layers(rows, len(network.first_layer))
    return network._replace(
        weights=rows, first_layer=first, second_layer=second, output_layer=output
    )
