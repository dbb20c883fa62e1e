"""Closed forms for geometric gaps, as corrected in docs/errata.md.

Each returns (distortion, excess age). For S1–S3, state a ≥ 1 is sending an important packet of
age a − 1, and state 0 is having none to send.
"""

import math

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Floats


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _tradeoff(
    problem: Problem, none_to_send: float, excess_age: float | Floats
) -> tuple[float, float]:
    low, high = problem.values
    sent = none_to_send * low + (1 - none_to_send) * high
    return float(problem.mean_value - sent / problem.mean_gap), float(excess_age)


def _oldest_first(p: float, q: float, window: int) -> Floats:
    """log w_a for a = 0, ..., `window`, with w_window = 1."""
    logs = np.arange(window - 1, -1, -1) * (math.log1p(-q) - math.log1p(-p))
    return np.append(logs[0] + math.log((1 - q) / q), logs)


def s1(problem: Problem, window: int) -> tuple[float, float]:
    law = _normalised(_oldest_first(problem.gap_law.success, problem.level_probs[1], window))
    return _tradeoff(problem, law[0], np.arange(window) @ law[1:])


def s2(problem: Problem, window: int) -> tuple[float, float]:
    p, q = problem.gap_law.success, problem.level_probs[1]
    quiet, ages = (1 - p) * (1 - q), np.arange(window)
    none_to_send = ((1 - q) * p + q * quiet**window) / (1 - quiet)
    return _tradeoff(problem, none_to_send, ages @ (q * quiet**ages))


def s3(problem: Problem, window: int) -> tuple[float, float]:
    p, q = problem.gap_law.success, problem.level_probs[1]
    younger = _oldest_first(p, q, window) + math.log(p * (1 - q) / (1 - p))
    law = _normalised(np.append(younger, 0.0))
    ages = np.append(np.arange(window), window - 1 + 1 / (1 - (1 - p) * (1 - q)))
    return _tradeoff(problem, law[0], ages @ law[1:])


def threshold(problem: Problem, tau: int) -> tuple[float, float]:
    """Corollary 2 by a recursion without subtraction, for raw or Tunstall-coded packets."""
    p, bits = problem.gap_law.success, problem.bits or 1
    weights = np.zeros(tau + bits + 1)  # by buffer length
    weights[tau + 1 :] = (1 - p) ** np.arange(bits)
    past = 1.0  # the weight of length τ + 1, which falls whenever the weights are rescaled
    for length in range(tau, 0, -1):
        weights[length] = p / (1 - p) * weights[length + 1 : length + bits].sum()
        if weights[length] > 1e100:
            past, weights = past / weights[length], weights / weights[length]
    total = weights[1 : tau + 1].sum() + past / p
    age = (
        np.arange(1, tau) @ weights[bits + 1 : bits + tau] + tau * past * (1 - p) ** (bits - 1) / p
    )
    lost = (1 - p) ** bits
    if problem.code:
        lengths = problem.code.lengths
        beyond = (1 - p) ** np.maximum(lengths, bits) * (1 + p * np.maximum(bits - lengths, 0))
        lost = float(problem.code.probs @ beyond)
    return float(problem.mean_value * past / total * lost / p), float(age / total)
