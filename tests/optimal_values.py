"""The optimal value of kept packets, from an exact solution's public advantages."""

import numpy as np


def optimal_worth(solution):
    """W*(kept), measured from keeping nothing: put a top packet behind `kept`, and send it.

    The solution's buffer must be the full one. A packet in the last entry is dropped to make room.
    """
    problem = solution.problem
    size = problem.buffer_size
    sporadic = problem.variant == "sporadic"
    entry_values = np.array(problem.values if sporadic else (0, *problem.values))
    top = len(entry_values) - 1

    def worth(kept):
        buffers = np.array(kept)
        rows = np.arange(len(buffers))
        lengths = ((buffers[:, : size - 1] > 0) * np.arange(1, size)).max(axis=1)
        buffers[:, size - 1] = 0
        buffers[rows, lengths] = top
        advantages = solution.advantages(buffers)
        rewards = (entry_values[top] - entry_values[buffers[:, 0]]) / problem.mean_gap
        values = advantages[:, 0] - advantages[rows, lengths] - (rewards - problem.eta * lengths)
        return values

    return worth
