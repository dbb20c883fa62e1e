"""Checking and normalising the law of importance: values with probabilities or a Markov chain."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError, finite_number, show, warn

MAX_LEVELS = 64
ROUNDING_PER_ENTRY = 0.0005  # what writing a probability with three decimals can lose
MAX_ROUNDING = 0.01


def _entries(name: str, given: Any) -> list[Any]:
    if isinstance(given, str | Mapping | set) or not isinstance(given, Iterable):
        raise InputError(f"{name} is {show(given)}; give a sequence of numbers")
    return list(given)


def _non_negative(name: str, given: Any) -> Floats:
    entries = np.array([finite_number(f"an entry of {name}", x) for x in _entries(name, given)])
    if (entries < 0).any():
        raise InputError(f"{name} holds {entries.min():g}; give numbers of at least 0")
    return np.asarray(entries + 0.0)  # without a negative zero


def normalised(name: str, probs: Floats) -> Floats:
    """`probs` summing to 1. A sum that is off by rounding is rescaled, with a warning."""
    total = math.fsum(probs)
    if abs(total - 1) <= 1e-14:
        return probs
    if abs(total - 1) > min(ROUNDING_PER_ENTRY * len(probs), MAX_ROUNDING) + 1e-12:
        raise InputError(f"the sum of {name} is {total:.6g}; give probabilities that sum to 1")
    if abs(total - 1) > 1e-7:
        warn(f"the sum of {name} is {total:.8g}; taken as rounding and rescaled to 1")
    return probs / total


def _levels(values: Any) -> tuple[Floats, Floats]:
    """The distinct values in order, and the 0/1 matrix that maps each given entry to its own."""
    given = _non_negative("values", values)
    distinct, level = np.unique(given, return_inverse=True)
    if not 1 <= len(distinct) <= MAX_LEVELS:
        raise InputError(f"values has {len(distinct)} levels; give 1 to {MAX_LEVELS}")
    if distinct[-1] > 1e100:
        raise InputError(f"values holds {distinct[-1]:g}; rescale values and eta to below 1e100")
    return distinct, np.eye(len(distinct))[level]


def independent_source(values: Any, probs: Any) -> tuple[Floats, Floats]:
    """Sorted distinct values and their probabilities, without those that never occur."""
    distinct, merge = _levels(values)
    weights = _non_negative("probs", probs)
    if len(weights) != len(merge):
        raise InputError(
            f"probs has {len(weights)} entries for {len(merge)} values; give one for each value"
        )
    merged = normalised("probs", weights) @ merge
    return distinct[merged > 0], merged[merged > 0]


def markov_source(values: Any, transition: Any) -> tuple[Floats, Floats]:
    """Sorted distinct values and the irreducible transition matrix between them."""
    distinct, merge = _levels(values)
    size = len(merge)
    rows = [_non_negative("a row of transition", row) for row in _entries("transition", transition)]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(
            f"transition is {show(transition)}; give {size} rows of {size}, one for each value"
        )
    into = np.array([normalised(f"transition row {i + 1}", r) for i, r in enumerate(rows)]) @ merge
    matrix = into[merge.argmax(axis=0)]
    if not np.allclose(merge @ matrix, into, rtol=0, atol=1e-12):
        raise InputError(
            f"values {show(values)} repeat a value whose rows of transition differ, so the sender "
            "could not tell its states apart; give each state its own value"
        )
    reach = np.linalg.matrix_power(np.eye(len(matrix), dtype=bool) | (matrix > 0), len(matrix))
    if not reach.all():
        start, end = distinct[np.argwhere(~reach)[0]]
        raise InputError(
            f"transition is reducible: value {start:g} never leads to value {end:g}; "
            "give a chain in which every value can follow every other"
        )
    return distinct, matrix


def stationary_law(matrix: Floats) -> Floats:
    """The stationary law of an irreducible chain, by subtraction-free (GTH) elimination."""
    work = matrix.copy()
    for last in range(len(work) - 1, 0, -1):
        work[:last, last] /= work[last, :last].sum()
        work[:last, :last] += np.outer(work[:last, last], work[last, :last])
    law = np.ones(len(work))
    for state in range(1, len(work)):
        law[state] = law[:state] @ work[:state, state]
    return law / math.fsum(law)


def period(matrix: Floats) -> int:
    """The greatest common divisor of the chain's cycle lengths."""
    edges = matrix > 0
    walks = np.eye(len(matrix), dtype=bool)
    lengths = []
    for length in range(1, len(matrix) + 1):
        walks = walks @ edges
        if walks.diagonal().any():
            lengths.append(length)
    return math.gcd(*lengths)


def require_mixing(matrix: Floats, gaps: Ints) -> None:
    """Refuse a periodic chain that keeps step with the gaps: its cost depends on the start."""
    shared = math.gcd(period(matrix), int(np.gcd.reduce(gaps)))
    if shared > 1:
        raise InputError(
            f"transition has a period and every gap is a multiple of {shared}, so the long-run "
            "cost depends on the first packet; make the chain aperiodic or change gaps"
        )
