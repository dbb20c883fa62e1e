"""A policy with memory, and its exact cost from the chain on pairs of buffer and memory."""

import numpy as np

from oracles import Enumerated


class Hesitant:
    """Sends the oldest packet if the freshest one of its last step was important."""

    def initial_state(self, chains):
        return np.zeros(chains, bool)

    def __call__(self, observations, state):
        return state * (observations.shape[1] - 1), observations[:, 0] == 2


def exact_cost(problem):
    """The cost of `Hesitant`. An erasure channel must be memoryless, and steps by slots."""
    by_slot = problem.variant == "erasure"
    speaks = 1 / problem.mean_gap if by_slot else 1.0
    model = Enumerated(problem.replace(variant="packet"))
    observations, count = model.observations(), len(model.buffers)
    law = model.law
    if by_slot:
        law = Enumerated(problem.replace(variant="packet", gaps="fixed:1"), model.size).law
    rows, moves, costs = np.arange(count), np.zeros((2, count, 2, count)), np.zeros((2, count))
    for memory in (0, 1):
        actions, after = Hesitant()(observations, np.full(count, memory))
        ages = np.minimum(actions, np.count_nonzero(observations, axis=1) - 1)
        move = speaks * law[model.left[rows, ages]] + (1 - speaks) * law[rows]
        moves[memory, rows, after.astype(int)] = move
        costs[memory] = model.costs[rows, ages]
    stationary = np.linalg.matrix_power(moves.reshape(2 * count, -1), 4096)[0]
    return stationary @ costs.ravel()
