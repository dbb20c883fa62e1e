"""The sample that `fit_values` learns from: every useful action at each speaking time of a path.

Any run of the latest packets is a buffer that some policy could have kept. Two neighbouring
actions keep nearly the same packets and then see the same arrivals, so the difference between
their values has little noise, and no average reward in it. The fit is on those differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agedist_baselines.adp.features import (
    CountAgeFeatures,
    Matrix,
    check_features,
    feature_increments,
)
from agedist_baselines.adp.prefixes import BATCH_ENTRIES, Prefixes, windows_at
from agedist_baselines.adp.user_functions import Features
from agedist_baselines.sampling.paths import Path
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_env import InputError, Problem
from agedist_env.arrivals import laws_of
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import kernel

_BYTES_PER_ACTION = 40  # its age, reward and successor, and two values in each iteration
_BYTES_PER_DENSE_FEATURE = 4
_BYTES_PER_SPARSE_FEATURE = 12
_BYTES_PER_FEATURE_PAIR = 48  # the regression's matrices
_SPARSE_BELOW = 0.2  # the share of non-zero increments below which only those are stored
_MOST_WINDOWS = 1024  # in a batch
_PROBED_ENTRIES = 2**13  # in the windows that show how the features are best stored
_FEATURES_PER_BATCH = 16  # with more features than this, a batch has fewer windows


@dataclass(frozen=True)
class _Storage:
    """How the increments of some features are best stored, judging by a few windows."""

    features: int
    sparse: bool
    bytes_per_action: float

    @classmethod
    def probe(cls, problem: Problem, features: Features) -> "_Storage":
        from scipy import sparse  # slow to import, and `solve` does without it

        size = problem.buffer_size
        path = Path(problem, laws_of(problem), size, generator_for(0, Purpose.CHOICE))
        windows = path.full_buffers(int(np.clip(_PROBED_ENTRIES // size, 2, 64)))
        check_features(features, problem, windows)
        actions = Prefixes.kept_by_useful_actions(problem, windows)
        increments = feature_increments(features, actions)
        count = increments.shape[1]
        filled = sparse.csr_array(increments).count_nonzero() / len(actions.rows)
        if sparse.issparse(increments) or filled < _SPARSE_BELOW * count:
            return cls(count, True, _BYTES_PER_SPARSE_FEATURE * filled)
        return cls(count, False, _BYTES_PER_DENSE_FEATURE * count)


def require_memory(problem: Problem, features: Features, samples: int) -> _Storage:
    """How to store a sample, or an `InputError` if it would not fit in the memory that is free."""
    useful_ages = np.minimum(problem.age_limits, problem.buffer_size)
    actions = samples * (1 + float(problem.level_probs @ np.maximum(useful_ages - 1, 0)))
    free = available_memory()

    def require(wanted: float) -> None:
        if wanted > free:
            raise InputError(
                f"a fit on samples={samples:,} with packets up to age {problem.buffer_size:,} "
                f"needs at least {wanted / GIGABYTE:.3g} GB, and {free / GIGABYTE:.3g} GB are "
                "free; lower samples or max_age, or use fewer features"
            )

    require(actions * _BYTES_PER_ACTION)  # before the features, which are slow on long buffers
    storage = _Storage.probe(problem, features)
    regression = _BYTES_PER_FEATURE_PAIR * storage.features**2
    require(actions * (_BYTES_PER_ACTION + storage.bytes_per_action) + regression)
    return storage


def _draw_windows(
    problem: Problem, count: int, batch: int, seed: int
) -> Iterator[tuple[Ints, Ints]]:
    """Batches of the full windows at `count` speaking times, and how far each has moved."""
    size = problem.buffer_size
    generator = generator_for(seed, Purpose.FIT)
    path = Path(problem, laws_of(problem), size, generator)
    gaps = GapStream(problem.gap_law, generator)
    for done in range(0, count, batch):
        steps = path.walk(gaps.draw(min(batch, count - done)))
        full = np.full(len(steps.starts), size)
        yield windows_at(problem, steps.entries, steps.starts, full, steps.silences), steps.shifts


@kernel
def _find_successors(size: int, firsts: Ints, ages: Ints, shifts: Ints, successors: Ints) -> None:
    """For each action, the oldest action that it leaves open at the next speaking time, or −1."""
    successors[:] = -1
    for row in range(len(shifts) - 1):
        following = firsts[row + 1]
        for action in range(firsts[row], firsts[row + 1]):
            length = min(ages[action] + shifts[row + 1], size)
            while following < firsts[row + 2] and ages[following] < length:
                following += 1
            if length:  # else a sporadic source left the buffer empty
                successors[action] = following - 1


@kernel
def _best_totals(ages: Ints, rewards: Floats, values: Floats) -> None:
    """Turn increments of W into the best reward plus W among each action and the fresher ones."""
    kept = best = 0.0
    for action in range(len(ages)):
        if ages[action]:
            kept += values[action]
            best = max(best, rewards[action] + kept)
        else:
            kept = 0.0
            best = rewards[action]
        values[action] = best


@kernel
def _next_differences(ages: Ints, successors: Ints, best: Floats, targets: Floats) -> None:
    """What each action's next buffer is worth beyond that of the action before it."""
    before = 0.0
    for action in range(len(ages)):
        value = best[successors[action]] if successors[action] >= 0 else 0.0
        targets[action] = value - before if ages[action] else 0.0
        before = value


@kernel
def _follow_greedy(
    size: int, firsts: Ints, ages: Ints, shifts: Ints, best: Floats, chosen: Ints
) -> None:
    kept = 0
    for row in range(len(shifts)):
        length = min(kept + shifts[row], size)
        chosen[row] = firsts[row]
        for action in range(firsts[row] + 1, firsts[row + 1]):
            if ages[action] < length and best[action] > best[action - 1]:
                chosen[row] = action
        kept = ages[chosen[row]]


class FitSample:
    """The useful actions at `count` speaking times in a row, with the features that each adds.

    Attributes:
        gram: The sum of xᵀx over the actions' feature increments x, plus the penalty on
            roughness if the features have one.
    """

    def __init__(self, problem: Problem, features: Features, count: int, seed: int) -> None:
        from scipy import sparse

        self._problem = problem
        storage = require_memory(problem, features, count)
        shrink = max(1, storage.features // _FEATURES_PER_BATCH)
        if isinstance(features, CountAgeFeatures):  # they are sparse from the start
            shrink = 1
        batch = int(np.clip(BATCH_ENTRIES // problem.buffer_size // shrink, 1, _MOST_WINDOWS))
        self.gram = np.zeros((storage.features, storage.features))
        if isinstance(features, CountAgeFeatures):
            self.gram += features.roughness(storage.features)
        self._increments: list[Matrix] = []
        ages, rewards, shifts = [], [], []
        with task("Sampling features", count) as advance:
            for windows, moved in _draw_windows(problem, count, batch, seed):
                actions = Prefixes.kept_by_useful_actions(problem, windows)
                increments = feature_increments(features, actions)
                if storage.sparse:
                    increments = _compact(sparse.csr_array(increments))
                    self.gram += (increments.T @ increments).toarray()
                else:
                    increments = increments.astype(np.float32)
                    self.gram += increments.T.astype(float) @ increments
                self._increments.append(increments)
                ages.append(actions.lengths.astype(np.int32))
                rewards.append(actions.rewards())
                shifts.append(moved)
                advance(len(windows))
        self._ages = np.concatenate(ages)
        self._rewards = np.concatenate(rewards)
        self._shifts = np.concatenate(shifts)
        del ages, rewards
        self._firsts = np.append(np.flatnonzero(self._ages == 0), len(self._ages))
        self._successors = np.empty(len(self._ages), np.int64)
        _find_successors(
            problem.buffer_size, self._firsts, self._ages, self._shifts, self._successors
        )
        ends = np.cumsum([part.shape[0] for part in self._increments])
        self._parts = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]

    @property
    def actions(self) -> int:
        """How many there are in all."""
        return len(self._ages)

    def _increments_of(self, weights: Floats) -> Floats:
        values = np.empty(self.actions)
        for part, increments in zip(self._parts, self._increments, strict=True):
            values[part] = increments @ weights
        return values

    def backed_up(self, weights: Floats) -> Floats:
        """The sum of x·y, where y is what an action adds to the next buffer's greedy value."""
        best = self._increments_of(weights)
        last = slice(self._firsts[-2], None)
        unchanged = best[last].copy()
        _best_totals(self._ages, self._rewards, best)
        targets = np.empty(self.actions)
        _next_differences(self._ages, self._successors, best, targets)
        targets[last] = unchanged  # the last window has no next one, and so pulls nowhere
        total = np.zeros(len(weights))
        for part, increments in zip(self._parts, self._increments, strict=True):
            total += targets[part] @ increments
        return total

    def share_sent_from(self, age: int, weights: Floats) -> float:
        """Of the importance that the greedy policy sends, the share that is at least this old.

        Importance counts from the lowest level, which is never worth waiting for.
        """
        problem = self._problem
        best = self._increments_of(weights)
        _best_totals(self._ages, self._rewards, best)
        chosen = np.empty(len(self._shifts), np.int64)
        _follow_greedy(problem.buffer_size, self._firsts, self._ages, self._shifts, best, chosen)
        ages = self._ages[chosen]
        sent = self._rewards[chosen] + problem.eta * ages - problem.values[0] / problem.mean_gap
        return float(sent[ages >= max(age, 1)].sum() / (sent.sum() or 1.0))


def _compact(matrix: Matrix) -> Matrix:
    """The same CSR array in as few bytes as it allows."""
    arrays = matrix.data.copy(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return type(matrix)(arrays, matrix.shape)
