"""Q for a buffer of packets: the tables that `scan` reads, and the prior on them."""

from functools import cached_property

import numpy as np
import scipy.linalg

from agedist_agents.lspi import scan
from agedist_agents.lspi.rewards import Deliveries, Pays
from agedist_agents.lspi.scan import (
    AGE,
    BLEND,
    CALM_DELAY,
    CALM_MARGIN,
    CONTEXT,
    COUNT,
    DELAY,
    INSIDE,
    LEVEL,
    MARGIN,
    RELATION,
    Model,
    Tape,
)
from agedist_agents.lspi.values import NEGLIGIBLE, ActionValues, Comparison, Kept
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

# The axes of each table. Both passes read the shared ones, each at its own margin. Those of a burst
# are 0 where the freshest packet is of the lowest level, so there the two passes are the same. That
# is how the calm pass learns: left free, it settles on dropping packets too soon.
_SHARED = ((MARGIN, COUNT), (MARGIN, AGE), (MARGIN, LEVEL))
_OF_A_BURST = ((MARGIN, CONTEXT), (MARGIN, RELATION), (COUNT, RELATION))
_OF_THE_BLEND = ((CALM_MARGIN, RELATION), (LEVEL, CONTEXT))
_LEADING = (_SHARED[0], _OF_THE_BLEND[0])  # these also carry the overall size of their output

_NODES = 6  # along ages and counts, and at most along the freshest level
_LEVEL_NODES = 4  # at most; further levels are interpolated, so the work does not grow with them
_SILENCE_NODES = 4
_STEEPNESS, _BENDING = 3, 30  # how much less likely than a table's size the prior finds these
_FIRST_DELAY = 3  # d where all tables are 0, over the square root of the largest worth
_FIRST_BLEND = -1.5  # logit α there
_PINNED = 1e-6  # the prior variance of an entry that is to stay at 0


def _places(shares: Floats, nodes: int) -> Floats:
    return np.asarray(np.minimum(shares, 1) * (nodes - 1) * INSIDE)


class PacketValues(ActionValues):
    """A delivery's kind is its packet's entry in the observation.

    After the tables, `parameters` has what W gains from each freshest level but the first, and from
    each slot of silence.
    """

    def __init__(self, problem: Problem) -> None:
        variant = variant_of(problem)
        self._size = problem.buffer_size
        self._levels = variant.highest_entry
        self._is_sporadic = len(variant.entry_sizes) > self._size
        self._lowest = 0 if self._is_sporadic else 1
        self._nodes = {
            MARGIN: scan.MARGIN_NODES,
            CALM_MARGIN: scan.MARGIN_NODES,
            AGE: _NODES,
            COUNT: _NODES,
            LEVEL: min(self._levels - self._lowest, _LEVEL_NODES),
            CONTEXT: _SILENCE_NODES if self._is_sporadic else min(self._levels, _NODES),
            RELATION: scan.RELATION_NODES,
        }
        every = (*_SHARED, *_OF_A_BURST, *_OF_THE_BLEND)
        self._used = [axes for axes in every if all(self._nodes[axis] > 1 for axis in axes)]
        tables = []
        for axes in self._used:
            first, second = axes
            entries = second, self.curved, self._nodes[second]
            tables.append((BLEND if axes in _OF_THE_BLEND else DELAY, first, *entries))
            if axes in _SHARED:
                tables.append((CALM_DELAY, CALM_MARGIN, *entries))
            self.curved += self._nodes[first] * self._nodes[second]
        self._tables = np.array(tables)
        self.assign(np.zeros(self._levels + 2), np.zeros(self.curved + self._levels + 1))

    def assign(self, rewards: Floats, parameters: Floats) -> None:
        super().assign(rewards, parameters)
        self._price = float(rewards[-1]) or 1.0
        worths = (rewards[:-1] - rewards[self._lowest]) / self._price
        reach = max(float(worths.max()), 1.0)
        log_delay = np.log(_FIRST_DELAY * reach**0.5)
        oldest = min(reach, self._size)
        ages, entries = np.arange(self._size), np.arange(self._levels + 1)
        kept_levels = max(self._levels - self._lowest - 1, 1)
        if self._is_sporadic:
            contexts = np.sqrt(2 * ages / oldest)
        else:
            contexts = (entries - 1) / max(self._levels - 1, 1)
        self._model = Model(
            tables=self._tables,
            parameters=parameters,
            bases=np.array([log_delay, log_delay, _FIRST_BLEND]),
            worths=worths,
            lowest=self._lowest,
            age_places=_places((ages / oldest) ** 0.4, _NODES),
            count_places=_places(np.log1p(ages) / np.log(max(oldest / 5, 5)), _NODES),
            level_places=_places((entries - self._lowest - 1) / kept_levels, self._nodes[LEVEL]),
            context_places=_places(contexts, self._nodes[CONTEXT]),
        )

    def _silences(self, observations: Ints) -> Ints:
        return observations[:, -1] * self._is_sporadic

    def deliveries(self, observations: Ints, actions: Ints) -> Deliveries:
        silences = self._silences(observations)
        # An observation stops counting a long silence, and then understates the age.
        is_cut = self._is_sporadic & (silences == observations.shape[1] - 2)
        entries = observations[np.arange(len(actions)), actions]
        return Deliveries(entries, actions + silences, np.where(is_cut, NEGLIGIBLE, 1.0))

    def completed(self, pays: Pays) -> Floats:
        known = pays.means[pays.counts > 0]
        spread = np.ptp(known) if len(known) else 0.0
        # Until enough ages were tried, the price is the one at which the whole buffer is of use.
        price = pays.price if pays.price > 0 else spread / self._size or 1.0
        # A level that was never sent is taken to pay as the next one up, or else more than any.
        # It is then sent when it comes, and so becomes known.
        rewards = np.append(pays.means, price)
        above = max(known, default=0.0) + spread + price
        for entry in reversed(range(len(pays.means))):
            rewards[entry] = above = rewards[entry] if pays.counts[entry] else above
        return rewards

    @cached_property
    def _prior(self) -> Floats:
        """The precision of the tables' entries: each table is a smooth surface of size about 1."""

        def along(axis: int, table: tuple[int, int]) -> Floats:
            nodes = self._nodes[axis]
            steps, bends = (np.diff(np.eye(nodes), order, axis=0) for order in (1, 2))
            roughness = _STEEPNESS * steps.T @ steps + _BENDING * bends.T @ bends
            covariance = np.linalg.inv(np.eye(nodes) + roughness)
            covariance /= covariance.diagonal().mean()
            if axis == RELATION or (axis == CONTEXT and not self._is_sporadic):
                covariance = (covariance + np.eye(nodes)) / 2  # neighbours may be unalike
            if axis in (CONTEXT, RELATION) and table in _OF_A_BURST:
                covariance[0] = covariance[:, 0] = 0
                covariance[0, 0] = _PINNED
            return np.linalg.inv(covariance + (table in _LEADING))

        blocks = [np.kron(*(along(axis, table) for axis in table)) for table in self._used]
        return np.asarray(scipy.linalg.block_diag(*blocks))

    def penalty(self, variance: float) -> Floats:
        constants = NEGLIGIBLE * np.eye(len(self.parameters) - self.curved)
        return np.asarray(scipy.linalg.block_diag(variance * self._prior, constants))

    def act(self, observations: Ints, size: int, stretches: Floats | None = None) -> Ints:
        if stretches is None:
            stretches = np.ones(len(observations))
        actions = np.zeros(len(observations), np.int64)
        tape = Tape.blank(size, self._levels + 1)
        scan.choose(self._model, observations, size, stretches, tape, actions)
        return actions

    def compare(self, observations: Ints, size: int, actions: Ints, rows: Ints) -> Comparison:
        both = np.tile(actions[rows], (2, 1))
        values = np.zeros(both.shape)
        gradients = np.zeros((*both.shape, len(self.parameters)))
        tape = Tape.blank(size, self._levels + 1)
        scan.differentiate(
            self._model, observations, size, rows, self._price, tape, both, values, gradients
        )
        # Whatever is kept, the freshest level and the silence tell something of what will arrive.
        context = gradients[:, :, self.curved : -1]
        context[:, :, :-1] = observations[rows, :1] == np.arange(2, self._levels + 1)
        context[:, :, -1] = self._silences(observations)[rows]
        values += context[0] @ self.parameters[self.curved : -1]
        paid = self.rewards[observations[rows, both]] - self._price * both
        taken, greedy = map(Kept, values, gradients)
        return Comparison(taken, greedy, both[1], paid[1] - paid[0])
