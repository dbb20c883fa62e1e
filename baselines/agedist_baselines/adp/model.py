"""The packet problem, split into a deterministic decision and a random arrival."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agedist_baselines.values.value_function import greedy
from agedist_env import InputError, Problem, action_masks
from agedist_env.arrivals import draw_arrivals, laws_of, new_counters
from agedist_env.observations import (
    checked_actions,
    checked_observations,
    sent_entries,
)
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import whole_number
from agedist_env.support.kernels import kernel
from agedist_env.variants import variant_of

Worth = Callable[[Ints], Any]
"""W: from a batch of kept buffers, laid out like observations, to a value for each."""

_BATCH_ENTRIES = 2**20


def require_packets(problem: Problem) -> Problem:
    if not variant_of(require_problem(problem)).plain_buffers:
        raise InputError(f"these tools take the packet problem, not the {problem.variant} variant")
    return problem


def shortened(problem: Problem, max_age: int | None) -> Problem:
    """`problem` on the packets younger than `max_age`."""
    limit = problem.buffer_size if max_age is None else whole_number("max_age", max_age, 1)
    return resized(require_packets(problem), min(limit, problem.buffer_size))


@kernel
def _append_kept(kept: Ints, arrivals: Ints) -> None:
    for row in range(len(kept)):
        gap = 0
        for age in range(kept.shape[1]):
            if arrivals[row, age]:
                gap += 1
            else:
                arrivals[row, age] = kept[row, age - gap]


def prefixes(buffers: Ints, rows: Ints, lengths: Ints) -> Ints:
    """The freshest `lengths` entries of these rows."""
    kept: Ints = buffers[rows] * (np.arange(buffers.shape[1]) < lengths[:, None])
    return kept


def on_prefixes(function: Worth, buffers: Ints, rows: Ints, lengths: Ints, ndim: int) -> Floats:
    """A user's `function` of `prefixes`, called in batches, with its answers checked."""
    parts, step = [], max(1, _BATCH_ENTRIES // buffers.shape[1])
    for first in range(0, len(rows), step):
        batch = prefixes(buffers, rows[first : first + step], lengths[first : first + step])
        part = np.asarray(function(batch), dtype=float)
        name, wanted = (("the value function", "(n,)"), ("features", "(n, d)"))[ndim - 1]
        if part.ndim != ndim or len(part) != len(batch):
            raise InputError(f"{name} gave shape {part.shape} for n = {len(batch)}; give {wanted}")
        if not np.isfinite(part).all():
            raise InputError(f"{name} gave {part[~np.isfinite(part)][0]}; give finite numbers")
        parts.append(part)
    return np.concatenate(parts)


class PostDecisionModel:
    """Buffer → (action) → kept packets → (arrivals) → next buffer, on batches.

    Buffers, kept packets and arrivals all have the layout of default observations. Rewards are
    v_sent/μ − η·age, so a policy's cost is E[V] less its mean reward.

    >>> model, buffers = PostDecisionModel(Problem(eta=1)), np.array([[1, 2, 1, 0]])
    >>> model.rewards(buffers)
    array([[ 0.2,  3. , -1.8, -inf]])
    >>> model.join(model.keep(buffers, [1]), [[2, 2, 0, 0]])
    array([[2, 2, 1, 0]])
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = require_packets(problem)
        self._laws = laws_of(problem)
        self._worth = np.append(-np.inf, variant_of(problem).entry_values[1:] / problem.mean_gap)

    def rewards(self, buffers: Any) -> Floats:
        """The reward of each action, and −∞ where there is no packet."""
        worth = self._worth[checked_observations(buffers, self.problem)]
        return np.asarray(worth - self.problem.eta * np.arange(self.problem.buffer_size))

    def keep(self, buffers: Any, actions: Any) -> Ints:
        """The post-decision states: the packets newer than the one sent."""
        batch = checked_observations(buffers, self.problem)
        chosen = checked_actions(actions, len(batch), self.problem.buffer_size, "keep got")
        return prefixes(batch, np.arange(len(batch)), sent_entries(batch, chosen, self.problem))

    def arrivals(self, freshest: Any, generator: np.random.Generator) -> Ints:
        """One gap's packets after each `freshest` level, entry 0 of the buffer before.

        Level 0 stands for the stationary source. Arrivals do not depend on the action, so one
        draw can follow every alternative.
        """
        sizes = np.size(freshest), len(self.problem.values) + 1
        levels = checked_actions(freshest, *sizes, "arrivals got, as a level, the")
        buffers = np.zeros((len(levels), self.problem.buffer_size), np.int8)
        counters = new_counters(generator, len(levels))
        draw_arrivals(self._laws, counters, levels, buffers)
        return buffers.astype(np.int64)

    def join(self, kept: Any, arrivals: Any) -> Ints:
        """The next buffers. What does not fit is dropped."""
        fresh = checked_observations(arrivals, self.problem).copy()
        if np.shape(kept) != fresh.shape:
            raise InputError(f"kept has shape {np.shape(kept)}; give {fresh.shape}, as arrivals")
        _append_kept(np.ascontiguousarray(kept, dtype=np.int64), fresh)
        return fresh

    def action_values(self, buffers: Any, worth: Worth) -> Floats:
        """Reward plus `worth(kept)` for the actions an optimal policy may pick; −∞ for others."""
        batch = checked_observations(buffers, self.problem)
        rows, ages = np.nonzero(action_masks(batch, self.problem, "useful"))
        totals = np.full(batch.shape, -np.inf)
        totals[rows, ages] = self._worth[batch[rows, ages]] - self.problem.eta * ages
        totals[rows, ages] += on_prefixes(worth, batch, rows, ages, 1)
        return totals

    def greedy(self, buffers: Any, worth: Worth) -> Ints:
        """The best actions by `action_values`; ties go to the fresher packet."""
        return greedy(self.action_values(buffers, worth), self.problem)
