"""The least-squares TD equations of the greedy policy, with the average reward as an unknown.

A transition goes from one decision of an environment to its next, τ steps later. With r the rewards
in between, as if the second decision had been greedy, and g the average reward, its TD error is

    δ = r − g τ + γ W(what the greedy action keeps) − W(what the first decision kept).

The equations ask that δ be uncorrelated with 1 and with the gradient φ of that last term. W is not
linear in its parameters θ, so each round's δ is taken to first order around that round's θ:

    Σ φ (φ − γ φ_greedy)ᵀ (θ − θ_round) = Σ φ δ.
"""

from dataclasses import dataclass

import numpy as np

from agedist_agents.lspi.values import ActionValues, Comparison
from agedist_env.support.arrays import Floats, Ints

_STEP = 0.5  # of the way to the solution, which is that of the last greedy policy
_DAMPING = 25  # a prior, as a precision, that a round changes no table
_LARGEST_CHANGE = 0.3  # of a table's entry in a round; beyond it the first order misleads


@dataclass
class Equations:
    """`matrix` @ θ = `vector`, summed over the rounds so far, of which the older count less.

    Attributes:
        noise: The sum of the squared TD errors, and their number, which fade alike.
    """

    matrix: Floats
    vector: Floats
    noise: Floats

    @classmethod
    def blank(cls, size: int) -> "Equations":
        return cls(np.zeros((size, size)), np.zeros(size), np.zeros(2))

    def fade(self, factor: float) -> None:
        for sums in (self.matrix, self.vector, self.noise):
            sums *= factor

    def add(self, gradients: Floats, differences: Floats, errors: Floats, around: Floats) -> None:
        self.matrix += gradients.T @ differences
        self.vector += gradients.T @ (errors + differences @ around)
        self.noise += np.array([errors @ errors, len(errors)])

    def change(self, values: ActionValues, prior_weight: float) -> Floats:
        """A cautious step of `values.parameters` toward the solution."""
        squares, count = self.noise
        if not squares:  # no transition yet, or none with an error
            return np.zeros_like(self.vector)
        variance = squares / count
        matrix = self.matrix + values.penalty(prior_weight * variance)
        residual = self.vector - matrix @ values.parameters
        curved = np.arange(values.curved)
        matrix[curved, curved] += _DAMPING * variance
        # The unknowns have different units, which would decide what is lost to rounding.
        factors = np.abs(matrix.diagonal()) ** -0.5
        balanced = matrix * factors * factors[:, None]
        change = _STEP * factors * np.linalg.solve(balanced, factors * residual)
        largest = np.abs(change[curved]).max(initial=0)
        return np.asarray(change * (_LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)))


class Transitions:
    """Each environment's last decision, and the rewards and steps since."""

    def __init__(self, count: int, size: int) -> None:
        self._has_decided = np.zeros(count, bool)
        self._values = np.zeros(count)
        self._gradients = np.zeros((count, size))
        self._rewards = np.zeros(count)
        self._steps = np.zeros(count)

    def pass_step(self, rewards: Floats) -> None:
        self._rewards += rewards
        self._steps += 1

    def end(
        self, rows: Ints, now: Comparison, gamma: float, parameters: Floats, equations: Equations
    ) -> None:
        """Add to `equations` the transitions of `rows`, which have just decided, and begin anew."""
        gradients = self._gradients[rows]
        differences = gradients - gamma * now.greedy.gradients
        gradients[:, -1] = self._has_decided[rows]  # so a row with no decision is all zeros
        differences[:, -1] = self._steps[rows]
        rewards = self._rewards[rows] + now.forgone - parameters[-1] * self._steps[rows]
        errors = rewards + gamma * now.greedy.values - self._values[rows]
        equations.add(gradients, differences, errors * self._has_decided[rows], parameters)

        self._has_decided[rows] = True
        self._values[rows], self._gradients[rows] = now.taken
        self._rewards[rows] = self._steps[rows] = 0

    def follow(self, change: Floats) -> None:
        """Bring the last decisions' values up to date with a change of the parameters."""
        self._values += self._gradients @ change
