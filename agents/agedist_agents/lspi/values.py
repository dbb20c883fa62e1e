"""A form of the action value Q = R + W, and the policy that is greedy in it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from agedist_agents.agent import LearnedPolicy, Weights
from agedist_agents.lspi.rewards import Deliveries, Pays
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints

NEGLIGIBLE = 1e-9  # a weight, in samples, that decides only what no sample does


class Kept(NamedTuple):
    """W of what some actions keep: [row], and its gradient [row, parameter]."""

    values: Floats
    gradients: Floats


class Comparison(NamedTuple):
    """The actions that were taken, beside the greedy ones.

    Attributes:
        forgone: [row]: R of the greedy action, less R of the one taken.
    """

    taken: Kept
    greedy: Kept
    greedy_actions: Ints
    forgone: Floats


class ActionValues(ABC):
    """Q for one kind of buffer. It reads only the spaces of its problem.

    Attributes:
        rewards: R: the pay for each kind of delivery, and last the price of a slot of age.
        parameters: Those of W, and last the average reward per step, on which W does not depend.
        curved: How many of the first parameters W is not linear in. They have no units.
    """

    rewards: Floats
    parameters: Floats
    curved = 0

    @abstractmethod
    def __init__(self, problem: Problem) -> None:
        """Begin with zeros in `rewards` and `parameters`."""

    def assign(self, rewards: Floats, parameters: Floats) -> None:
        self.rewards, self.parameters = rewards, parameters

    @abstractmethod
    def deliveries(self, observations: Ints, actions: Ints) -> Deliveries:
        """What these actions send."""

    @abstractmethod
    def completed(self, pays: Pays) -> Floats:
        """`rewards` from this fit, with a guess for each kind that was seldom or never sent."""

    @abstractmethod
    def penalty(self, variance: float) -> Floats:
        """What the prior on `parameters`, whose mean is 0, adds to the TD equations' matrix.

        The noisier the TD errors, whose `variance` this is, the more the prior counts.
        """

    @abstractmethod
    def act(self, observations: Ints, size: int, stretches: Floats | None = None) -> Ints:
        """The greedy actions among the first `size` entries.

        With `stretches`, each row explores: it keeps less than is greedy if its stretch is above 1,
        and more if it is below.
        """

    @abstractmethod
    def compare(self, observations: Ints, size: int, actions: Ints, rows: Ints) -> Comparison:
        """For these `rows` alone, each of which has a packet."""


class GreedyPolicy(LearnedPolicy):
    """It needs only "rewards", "parameters" and "horizon". The rest is for training further."""

    def __init__(self, problem: Problem, weights: Weights, values: ActionValues) -> None:
        horizon = int(weights["horizon"])
        shapes = weights["rewards"].shape, weights["parameters"].shape
        if shapes != (values.rewards.shape, values.parameters.shape) or not (
            1 <= horizon <= problem.buffer_size
        ):
            raise ValueError("its weights do not fit its problem")
        super().__init__(problem, weights, horizon)
        self._values = values
        if not self.has_diverged:
            values.assign(weights["rewards"].astype(float), weights["parameters"].astype(float))

    def act(self, observations: Ints) -> Ints:
        return self._values.act(observations, self.horizon)
