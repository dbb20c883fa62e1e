"""The simple strategies' costs in closed form, as corrected in docs/errata.md.

All are for geometric interspeaking times, with p = P(Z = 1), and return (distortion, excess age).

S1 to S3 have two levels, with q = P(important). Their formulas give the stationary law of a state
a: a ≥ 1 is sending an important packet of age a − 1, and 0 is having none to send.
"""

import math

import numpy as np

from agedist_env import Problem
from agedist_env.support.arrays import Floats

_LARGEST_WEIGHT = 1e100  # past this, weights are rescaled so that they cannot overflow


def _normalised(log_weights: Floats) -> Floats:
    """The probability law that is in proportion to exp(`log_weights`)."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _tradeoff(
    problem: Problem, none_to_send: float, excess_age: float | Floats
) -> tuple[float, float]:
    """D = E[V] − (the mean importance of a sent packet)/μ, beside the excess age."""
    low, high = problem.values
    sent = none_to_send * low + (1 - none_to_send) * high
    return float(problem.mean_value - sent / problem.mean_gap), float(excess_age)


def _oldest_first(p: float, q: float, window: int) -> Floats:
    """log w_a for a = 0, ..., `window`, when the oldest important packet is sent.

    w_a = ((1 − q)/(1 − p))^(window − a) for a ≥ 1, and w_0 = w_1·(1 − q)/q.
    """
    log_ratio = math.log1p(-q) - math.log1p(-p)
    log_weights = np.arange(window - 1, -1, -1) * log_ratio
    return np.append(log_weights[0] + math.log((1 - q) / q), log_weights)


def s1(problem: Problem, window: int) -> tuple[float, float]:
    """S1 sends the oldest important packet that is younger than `window`."""
    p = problem.gap_law.success
    q = problem.level_probs[1]
    law = _normalised(_oldest_first(p, q, window))
    return _tradeoff(problem, law[0], np.arange(window) @ law[1:])


def s2(problem: Problem, window: int) -> tuple[float, float]:
    """S2 sends the newest important packet that is younger than `window`."""
    p = problem.gap_law.success
    q = problem.level_probs[1]
    uneventful = (1 - p) * (1 - q)  # a slot with no speaking time and no important packet
    ages = np.arange(window)
    age_probs = q * uneventful**ages
    none_to_send = ((1 - q) * p + q * uneventful**window) / (1 - uneventful)
    return _tradeoff(problem, none_to_send, ages @ age_probs)


def s3(problem: Problem, window: int) -> tuple[float, float]:
    """S3 sends the newest important packet of age `window` or more, or else the oldest one.

    One further state, of weight 1, stands for all those ages.
    """
    p = problem.gap_law.success
    q = problem.level_probs[1]
    within_window = _oldest_first(p, q, window) + math.log(p * (1 - q) / (1 - p))
    law = _normalised(np.append(within_window, 0.0))
    mean_age_past_window = window - 1 + 1 / (1 - (1 - p) * (1 - q))
    ages = np.append(np.arange(window), mean_age_past_window)
    return _tradeoff(problem, law[0], ages @ law[1:])


def threshold(problem: Problem, tau: int) -> tuple[float, float]:
    """The headerless rule that keeps up to τ bits (Corollary 2), raw or Tunstall-coded.

    The paper's alternating sum cancels in floating point. This recursion for the stationary
    weight w_l of a buffer of l bits has no subtraction:

        w_(τ+1+j) = (1 − p)^j                               for j ≥ 0
        w_l = p/(1 − p)·(w_(l+1) + ... + w_(l+N−1))         for l = τ, ..., 1
    """
    p = problem.gap_law.success
    bits = problem.bits or 1
    weights = np.zeros(tau + bits + 1)
    weights[tau + 1 :] = (1 - p) ** np.arange(bits)
    scale = 1.0  # w_(τ+1), which falls whenever the weights are rescaled
    for length in range(tau, 0, -1):
        weights[length] = p / (1 - p) * weights[length + 1 : length + bits].sum()
        if weights[length] > _LARGEST_WEIGHT:
            scale = scale / weights[length]
            weights = weights / weights[length]
    total = weights[1 : tau + 1].sum() + scale / p

    # The age is the number of bits kept: l − N while that is below τ, and then τ.
    age_below_tau = np.arange(1, tau) @ weights[bits + 1 : bits + tau]
    age_at_tau = tau * scale * (1 - p) ** (bits - 1) / p
    excess_age = (age_below_tau + age_at_tau) / total

    # D = E[V]·P(l = τ + 1)·loss/p, where a code's loss is a mean over its words.
    loss = (1 - p) ** bits
    if problem.code:
        lengths = problem.code.lengths
        by_word = (1 - p) ** np.maximum(lengths, bits) * (1 + p * np.maximum(bits - lengths, 0))
        loss = float(problem.code.probs @ by_word)
    return float(problem.mean_value * scale / total * loss / p), float(excess_age)
