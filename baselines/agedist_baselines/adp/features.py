"""Features of kept buffers: the built-in (count, age) ones, and reading any on many prefixes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.adp.prefixes import (
    Prefixes,
    batches,
    is_sporadic,
    require_packets,
    with_width,
)
from agedist_baselines.adp.reading import (
    packet_terms,
    per_packet_function,
    require_only_newer_packets,
)
from agedist_baselines.adp.user_functions import (
    Features,
    call,
    require_finite,
    require_shape,
)
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import whole_number
from agedist_env.support.kernels import kernel

Matrix = Any
"""A NumPy array or a scipy CSR array, with a column for each feature."""

_NAME = "features"
_CORNERS = 4  # a packet lies between two knots of age and two of count
_USUAL_DEVIATIONS = 3  # the knots of the count reach this far above its mean
_SENDABLE_MARGIN = 1.5  # but only to this many times the packets that can be sent in the horizon
_SMOOTHING = 3.0  # a bend between three knots costs as much as so many errors of that size


@kernel
def _place_packets(
    kept: Ints,
    silences: Ints,
    lowest: int,
    most_counts: Floats,
    knots: int,
    grids: int,
    newer: Ints,
    places: Ints,
    columns: Ints,
    shares: Floats,
) -> None:
    """For each packet above the entry `lowest`: its flat place, and its four knots and shares.

    Each level has `grids` grids of knots. With two, the second is for buffers whose freshest packet
    is at least as important.
    """
    width = kept.shape[1]
    packet = 0
    for row in range(len(kept)):
        newer[:] = 0  # by rank: the newer packets that are at least as important
        for entry in range(width):
            rank = min(kept[row, entry] - lowest, len(newer)) - 1
            if rank < 0:
                continue
            x = (knots - 1) * np.sqrt(min((entry + silences[row]) / width, 1.0))
            y = (knots - 1) * np.sqrt(min(newer[rank] / most_counts[rank], 1.0))
            grid = grids * rank + (grids > 1 and kept[row, 0] >= kept[row, entry])
            for corner in range(_CORNERS):
                i = min(int(x), knots - 2) + corner // 2
                j = min(int(y), knots - 2) + corner % 2
                columns[packet, corner] = (grid * knots + i) * knots + j
                shares[packet, corner] = (1 - abs(x - i)) * (1 - abs(y - j))
            places[packet] = row * width + entry
            packet += 1
            for lower in range(rank + 1):
                newer[lower] += 1


class CountAgeFeatures:
    """What `count_age_features` returns. Its knots span the width of the buffers that it gets."""

    def __init__(self, problem: Problem, knots: int) -> None:
        self.knots = knots
        self._mean_gap = problem.mean_gap
        self._grids = 1 if problem.transition is None else 2
        self._sporadic = is_sporadic(problem)
        self._lowest = 0 if self._sporadic else 1  # the entry that is never worth keeping

        # For each level above the lowest: the share of slots that are at least so important,
        # and the variance per slot of their count in a long window.
        probs = problem.level_probs
        above = np.tri(len(probs), k=-1)[:, : max(len(probs) - 1, 1)]
        self._shares = probs @ above
        centred = above - self._shares
        summed = np.linalg.solve(np.eye(len(probs)) - problem.level_transition + probs, centred)
        self._variances = np.maximum(probs @ (centred * (2 * summed - centred)), 0)

    def of_packets(self, kept: Ints) -> tuple[Ints, Matrix]:
        """The packets that count, as places in the flattened entries, and the features of each."""
        from scipy import sparse  # slow to import, and `solve` does without it

        no_silences = np.zeros(len(kept), np.int64)
        if not self._sporadic:
            return self._on_knots(kept, no_silences)
        # A silence adds to a packet's age only if a newer packet comes before the sender speaks.
        places, if_none_comes = self._on_knots(kept[:, :-1], no_silences)
        _, if_one_comes = self._on_knots(kept[:, :-1], np.maximum(kept[:, -1], 0).astype(np.int64))
        return places, sparse.hstack([if_none_comes, if_one_comes], format="csr")

    def _on_knots(self, kept: Ints, silences: Ints) -> tuple[Ints, Matrix]:
        from scipy import sparse

        packets = np.ascontiguousarray(kept, dtype=np.int64)
        width = packets.shape[1]
        usual = self._shares * width + _USUAL_DEVIATIONS * np.sqrt(self._variances * width)
        sendable = 2 + _SENDABLE_MARGIN * width / self._mean_gap
        most_counts = np.clip(usual, 1, min(width, sendable))

        count = np.count_nonzero(packets > self._lowest)
        places = np.empty(count, np.int64)
        columns = np.empty((count, _CORNERS), np.int32)
        shares = np.empty((count, _CORNERS))
        newer = np.zeros(len(most_counts), np.int64)
        knots = self.knots
        grids = self._grids
        _place_packets(
            packets,
            silences,
            self._lowest,
            most_counts,
            knots,
            grids,
            newer,
            places,
            columns,
            shares,
        )
        starts = _CORNERS * np.arange(count + 1, dtype=np.int32)
        shape = count, len(most_counts) * grids * knots**2
        return places, sparse.csr_array((shares.ravel(), columns.ravel(), starts), shape)

    def roughness(self, count: int) -> Floats:
        """R, for the penalty weights·R·weights on the bends of all `count` features' grids.

        It fills in the knots that a sample seldom visits, from their neighbours.
        """
        same = np.eye(self.knots)
        bends = np.diff(same, 2, axis=0)
        one_axis = _SMOOTHING * bends.T @ bends
        one_grid = np.kron(one_axis, same) + np.kron(same, one_axis)
        return np.asarray(np.kron(np.eye(count // len(one_grid)), one_grid))

    def weighted_terms(self, kept: Ints, weights: Floats) -> Floats:
        """What each entry adds to features · weights."""
        places, matrix = self.of_packets(kept)
        terms = np.zeros((len(kept), kept.shape[1] - self._sporadic))
        terms.ravel()[places] = matrix @ weights
        return terms

    def __call__(self, kept: Ints) -> Floats:
        buffers = np.asarray(kept)
        places, matrix = self.of_packets(buffers)
        rows = places // (buffers.shape[1] - self._sporadic)
        return np.asarray(_sums_by_group(matrix, rows, len(buffers)).toarray())


def count_age_features(problem: Problem, knots: int = 10) -> Features:
    """Make built-in features for `fit_values`, from each packet's age and a count of newer ones.

    They describe a smooth function of each packet's age and count, summed over the packets.
    A packet's count is the number of newer packets that are at least as important. For each level
    but the lowest, the function is bilinear between knots on the square roots of age and count.
    The knots span the ages that the fit reads, and the counts that are usual among so many slots.
    `fit_values` keeps the function smooth where its sample has few packets.

    Args:
        problem: A packet, erasure or sporadic problem.
        knots: The number of knots on each of the two axes, from 2 to 100.

    Returns:
        A function from a batch of n kept buffers to an array of n rows, with knots² columns for
        each level but the lowest. A Markov source has twice as many, by whether the freshest packet
        is less important. So has a sporadic one, whose ages count with and without the silence.

    Raises:
        InputError: If an argument is unusable.

    Example:
        >>> adp.count_age_features(Problem(eta=1), knots=2)(np.array([[2, 1, 0, 0]]))
        array([[1., 0., 0., 0.]])
    """
    return CountAgeFeatures(require_packets(problem), whole_number("knots", knots, 2, 100))


def _sums_by_group(matrix: Matrix, groups: Ints, count: int) -> Matrix:
    """Row g is the sum of the rows of `matrix` in group g. Rows of a negative group are dropped."""
    from scipy import sparse

    rows = np.flatnonzero(groups >= 0)
    adding = sparse.csr_array((np.ones(len(rows)), (groups[rows], rows)), (count, len(groups)))
    return adding @ matrix


@dataclass(frozen=True)
class _Padded:
    """A user's function of `width` entries, as one of the fewer entries that `problem` has."""

    function: Features
    problem: Problem
    width: int

    def __call__(self, kept: Ints) -> Floats:
        return call(self.function, with_width(self.problem, kept, self.width))

    @property
    def _per_packet(self) -> Features | None:
        function = per_packet_function(self.function)
        if function is None:
            return None
        return lambda kept: packet_terms(
            _NAME, function, self.problem, kept, self.width, has_features=True
        )


def on_younger_packets(features: Features, problem: Problem, width: int) -> Features:
    """`features`, which expect `width` entries, as features of the buffers of `problem`."""
    if width == problem.buffer_size or isinstance(features, CountAgeFeatures):
        return features
    return _Padded(features, problem, width)


def weighted_terms_of(features: Features, weights: Floats) -> Callable[[Ints], Floats] | None:
    """What each entry adds to features · weights, if the features are a sum over packets."""
    if isinstance(features, CountAgeFeatures):
        return lambda kept: features.weighted_terms(kept, weights)
    if function := per_packet_function(features):
        return lambda kept: call(function, kept) @ weights
    return None


def _feature_terms(function: Features, problem: Problem, windows: Ints) -> Floats:
    return packet_terms(_NAME, function, problem, windows, problem.buffer_size, has_features=True)


def check_features(features: Features, problem: Problem, windows: Ints) -> None:
    """Refuse per-packet features that read older packets, on these windows."""
    if function := per_packet_function(features):
        require_only_newer_packets(
            _NAME, lambda some: _feature_terms(function, problem, some), problem, windows
        )


def feature_increments(features: Features, actions: Prefixes) -> Matrix:
    """For each action: the features of what it keeps, less those of the action before it.

    `actions` are in order, and each window's start with action 0, whose row is zero.
    """
    if isinstance(features, CountAgeFeatures):
        return _sum_between_actions(*features.of_packets(actions.windows), actions)
    size = actions.problem.buffer_size
    if function := per_packet_function(features):
        terms = _feature_terms(function, actions.problem, actions.windows)
        flat = terms.reshape(len(terms) * size, -1)
        return _sum_between_actions(np.arange(len(flat)), flat, actions)
    parts = []
    for part in batches(len(actions.rows), size):
        buffers = actions.take(part).buffers()
        answer = require_shape(_NAME, call(features, buffers), (len(buffers),), has_features=True)
        parts.append(require_finite(_NAME, answer))
    values = np.concatenate(parts)
    increments = np.diff(values, axis=0, prepend=values[:1])
    increments[actions.lengths == 0] = 0
    return increments


def _sum_between_actions(places: Ints, of_packets: Matrix, actions: Prefixes) -> Matrix:
    """Give each packet's features to the first action that keeps that packet, if one does."""
    action_places = actions.rows * actions.problem.buffer_size + actions.lengths
    first_keeping = np.searchsorted(action_places, places, side="right")
    in_next_window = np.append(actions.lengths, 0)[first_keeping] == 0
    return _sums_by_group(
        of_packets, np.where(in_next_window, -1, first_keeping), len(actions.rows)
    )
