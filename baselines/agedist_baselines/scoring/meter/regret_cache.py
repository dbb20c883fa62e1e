"""The regret of steps, with the recent answers kept, since a few buffers make up most visits."""

import numpy as np

from agedist_baselines.solving.solution import NO_REGRET, Solution, value_function
from agedist_baselines.values.value_function import cost_unit
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.kernels import inlined, kernel, unsigned
from agedist_env.variants import variant_of

REGRET, ENTRY = range(2)  # columns of an answer
_RECORD = np.dtype([("key", np.uint64), ("regret", float), ("entry", float)])
_RECORDS_EACH = 2**13  # for each environment: 200 kB, so that many meters stay small
_MOST_RECORDS = 2**17  # 3 MB; a larger store misses less, but is slower to read


@inlined
def _place(key: np.uint64, places: int) -> np.uint64:
    """By the key's upper half, which is the better mixed."""
    return (key >> unsigned(32)) * unsigned(places) >> unsigned(32)


@kernel
def _hash(observations: Ints, positions: Ints, weights: Array, keys: Array) -> None:
    """A loop of its own, which is vectorised and lets the reads of the store overlap."""
    for row in range(len(observations)):
        key = weights[-1] + weights[-2] * unsigned(positions[row])
        for entry in range(observations.shape[1]):
            key += weights[entry] * unsigned(observations[row, entry])
        keys[row] = key


@kernel
def _recall(keys: Array, spoke: Bools, store: Array, answers: Floats, unknown: Ints) -> int:
    """Fill in the stored answers. The rows that have none are listed, and counted."""
    count = 0
    for row, key in enumerate(keys):
        stored = store[_place(key, len(store))]
        answers[row, REGRET] = stored.regret * spoke[row]
        answers[row, ENTRY] = stored.entry * spoke[row]
        unknown[unsigned(count)] = row
        count += spoke[row] & (stored.key != key)
    return count


@kernel
def _find_entries(buffers: Ints, positions: Ints, entries: Ints) -> None:
    """The entries sent, from their positions counted from the oldest packet."""
    for row in range(len(buffers)):
        length = 0
        for entry in range(buffers.shape[1]):
            length = max(length, (entry + 1) * (buffers[row, entry] > 0))
        entries[row] = max(length - positions[row], 0)


@kernel
def _remember(
    rows: Ints,
    found: tuple[Floats, Ints],
    rounding: float,
    store: Array,
    keys: Array,
    answers: Floats,
) -> None:
    """Fill in and store the answers of the listed rows."""
    regrets, entries = found
    for i, row in enumerate(rows):
        stored = store[_place(keys[row], len(store))]
        stored.key = keys[row]
        stored.regret = answers[row, REGRET] = regrets[i] if abs(regrets[i]) >= rounding else 0.0
        stored.entry = answers[row, ENTRY] = entries[i]


class RegretCache:
    """f(b) − Q(b, a) of a solution, for `count` environments.

    A step is known by a random linear hash of 64 bits, which two different steps share with a
    chance of about 2^-64.
    """

    def __init__(self, solution: Solution, count: int) -> None:
        self._values = value_function(solution)
        self._variant = variant_of(solution.problem)
        self._rounding = NO_REGRET * cost_unit(solution.problem)
        terms = len(self._variant.entry_sizes) + 2
        self._weights = np.random.default_rng(0).integers(2**64, size=terms, dtype=np.uint64)
        self._store = np.zeros(min(count * _RECORDS_EACH, _MOST_RECORDS), _RECORD)

    def __call__(self, observations: Ints, positions: Ints, spoke: Bools) -> Floats:
        """The regret and the entry sent in each row, or zeros where nothing was sent.

        `positions` is `info["s"]`. It says what was really sent, whatever became of the action.
        """
        count = len(observations)
        keys = np.empty(count, np.uint64)
        unknown = np.empty(count, np.int64)
        answers = np.empty((count, 2))
        _hash(observations, positions, self._weights, keys)
        if missing := _recall(keys, spoke, self._store, answers, unknown):
            rows = unknown[:missing]
            new = observations.take(rows, axis=0)
            entries = np.empty(missing, np.int64)
            _find_entries(self._variant.buffers(new), positions[rows], entries)
            found = self._values.regrets(new, entries), entries
            _remember(rows, found, self._rounding, self._store, keys, answers)
        return answers
