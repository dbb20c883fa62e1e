"""A small problem as explicit arrays, for general MDP solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.solving.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

MAX_ENTRIES = 120_000_000


@dataclass(frozen=True, eq=False)
class SparseMDP:
    """What `export` returns: a problem as the arrays that pymdptoolbox takes.

    Its actions are the environment's.

    Attributes:
        observations: The S states, one in each row.
        transitions: For each action, an S × S CSR matrix.
        rewards: Shape (S, A). They are the "sent" rewards, so the best long-run mean is −J*.

    Example:
        >>> mdp = adp.export(Problem(eta=1))
        >>> len(mdp.transitions), mdp.transitions[0].shape
        (4, (30, 30))
    """

    observations: Ints
    transitions: tuple[Any, ...]
    rewards: Floats

    def state_action_pairs(self) -> dict[str, Any]:
        """The same MDP in QuantEcon's form.

        Returns:
            The keywords of `quantecon.markov.DiscreteDP`, all but the discount `beta`.
        """
        from scipy import sparse  # slow to import, and `solve` does without it

        states, actions = np.indices(self.rewards.shape).reshape(2, -1)
        stacked = sparse.vstack(self.transitions, format="csr")[
            actions * len(self.rewards) + states
        ]
        return {"R": self.rewards.ravel(), "Q": stacked, "s_indices": states, "a_indices": actions}


def export(problem: Problem) -> SparseMDP:
    """Write out a small problem's transition matrices and rewards, for any MDP solver.

    It lists every buffer and action, with one step for each speaking time.

    Args:
        problem: A packet, erasure or sporadic problem.

    Returns:
        Its states, transition matrices and rewards.

    Raises:
        InputError: For a headerless problem, or one that needs over 120 million entries.

    Example:
        >>> adp.export(Problem(eta=1)).rewards.shape
        (30, 4)
    """
    from scipy import sparse

    kind = baselines_of(problem).model()
    count = kind.count_buffers(problem)
    size = problem.buffer_size
    successors = min(count, 2 * len(problem.values) ** min(problem.gap_law.longest, size, 62))
    if count * size * successors > MAX_ENTRIES:
        raise InputError(
            f"a buffer of {size} needs over {MAX_ENTRIES:,} transition entries; raise eta or "
            "shorten buffer_size"
        )
    model = kind(problem)
    arrivals = model.over_gap(sparse.identity(len(model.start), format="csr"))[:, :count]
    arrivals = sparse.diags(1 / np.asarray(arrivals.sum(axis=1)).ravel()) @ arrivals
    observations = model.observations(np.arange(count))
    sent = np.zeros(count, np.int64)
    transitions = []
    rewards = []
    for action in range(size):
        # An action without a packet sends the nearest newer one, as in the environment.
        sent = np.where(observations[:, action] > 0, action, sent)
        transitions.append(sparse.csr_matrix(arrivals[model.after(sent)]))
        age = sent + variant_of(problem).least_age
        rewards.append(model.sent_value(sent) - problem.eta * age - problem.mean_value)
    return SparseMDP(observations, tuple(transitions), np.transpose(rewards))
