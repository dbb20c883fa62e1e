"""The exact value function of a sporadic source, from the model that lists every buffer."""

import numpy as np

from agedist_baselines.exact.finite.models import SporadicModel
from agedist_baselines.exact.finite.policy_iteration import expected_values
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants import variant_of


def window_rewards(problem: Problem, windows: Ints) -> Floats:
    """Each action's reward v/μ − η·entry, or −∞ where the window has no packet.

    Action 0 in an empty window is idling, whose reward is 0.
    """
    rewards = variant_of(problem).entry_values[windows] / problem.mean_gap
    rewards -= problem.eta * np.arange(windows.shape[1])
    rewards[:, 1:][windows[:, 1:] == 0] = -np.inf
    return rewards


class SporadicValues(ValueFunction):
    """f for each state of `SporadicModel`. Ages count from the newest real packet."""

    kind = "sporadic"

    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem = problem
        self.values = values
        self._model = SporadicModel(resized(problem, useful_size(problem)))
        if values.shape != (self._model.count,):
            raise ValueError("its table has another size than its problem")
        expected = expected_values(self._model, values)
        self._future = expected - expected[0]
        gain = float(expected[0] - values[0])
        self.base_cost = problem.mean_value - gain + problem.eta * variant_of(problem).least_age

    def tables(self, observations: Ints) -> tuple[Floats, Floats]:
        model = self._model
        windows = observations[:, :-1]
        states = model.kept_states(observations)
        kept = states[:, np.minimum(np.arange(windows.shape[1]), model.size)]
        values = self.values[states[:, -1]] - self.values[0]
        return values, window_rewards(self.problem, windows) + self._future[kept]

    def arrays(self) -> dict[str, Array]:
        return {"values": self.values}
