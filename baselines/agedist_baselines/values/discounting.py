"""An environment's discounted sum of rewards, as a problem on its speaking times alone.

Let Φ(b) be the importance in the buffer b, over μ. What is neither sent nor still there was lost,
so on average the two rewards differ by a change of Φ:

    r_cost = r_sent + Φ(next buffer) − Φ(b)

In a discounted sum these changes do not cancel. They leave −Φ of the first buffer, and a *bonus*
of (1 − γ)·Φ for each later one. Either reward's value thus follows from one equation,

    H(b) = v_sent/μ − η·a + bonus + γ·E H(next buffer),

whose bonus is 0 for "sent". With a Markov source, Φ also holds what the freshest level foretells.
docs/methods.md has the steps that an erasure channel and a sporadic source add.
"""

import numpy as np

from agedist_baselines.theory.overflow import Overflow, silences
from agedist_baselines.theory.receiver_ages import Idling
from agedist_baselines.values.suffix_values import mean_power
from agedist_env import InputError, Problem
from agedist_env.problem import altered
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import finite_number, one_of
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import REWARDS


def _tilted(problem: Problem, gamma: float) -> tuple[Problem, float]:
    """The problem whose interspeaking times have the weights P(Z = z)·γ^z, and the sum of those.

    Its μη is the same, and so are its age limits.
    """
    law = problem.gap_law
    gaps: str | dict[int, float]
    if law.success:
        success = 1 - (1 - law.success) * gamma
        gaps = f"geometric:{success!r}"
        total = gamma * law.success / success
    else:
        weights = law.probs * gamma ** (law.support - law.support[0])  # the first cannot underflow
        gaps = dict(zip(law.support.tolist(), (weights / weights.sum()).tolist(), strict=True))
        total = float(weights.sum() * gamma ** law.support[0])
    # Only the law needs checking, so the problem is first made with a buffer of one.
    unsized = altered(problem, eta=problem.values[-1] + 1.0, buffer_size=1).replace(gaps=gaps)
    eta = problem.eta * problem.mean_gap / unsized.mean_gap
    return altered(unsized, eta=eta, buffer_size=problem.buffer_size), total


def _forecasts(problem: Problem) -> Floats:
    """By the freshest level, how far the importance of all slots to come exceeds its mean."""
    if problem.transition is None or variant_of(problem).highest_entry == 1:  # no level shows
        return np.zeros(len(problem.values))
    matrix = problem.level_transition
    poisson = np.eye(len(matrix)) - matrix + problem.level_probs
    surplus = matrix @ problem.values - problem.mean_value
    return np.linalg.solve(poisson, surplus).astype(float)


class Discounting:
    """One reward and one discount, in the environment of one problem.

    Attributes:
        speaking: The problem in which H is found. It differs from `problem` only if steps are
            slots, as on an erasure channel.
        discount: The discount from one of its speaking times to the next.
        speak_prob: The chance that a step of the environment is a speaking time.
        bonus: The weight of Φ(next buffer) in H.
    """

    def __init__(self, problem: Problem, gamma: float, reward: str) -> None:
        self.problem = problem
        self.gamma = finite_number("gamma", gamma)
        if not 0 <= self.gamma <= 1:
            raise InputError(f"gamma is {gamma}; give a discount from 0 to 1")
        self.reward = one_of("reward", reward, REWARDS)
        self._variant = variant = variant_of(problem)
        self.speak_prob = 1 / variant.steps_per_speaking_time
        self.speaking, self.discount = problem, self.gamma
        if self.speak_prob < 1 and self.gamma < 1:
            self.speaking, self.discount = _tilted(problem, self.gamma)
        self.bonus = (1 - self.discount) * (reward == "cost")

        speaking = self.speaking
        self._overflow = Overflow(speaking)
        self._worth = variant.entry_values / speaking.mean_gap  # by entry
        if variant.highest_entry == 1 and variant.data_share == 1:  # no level shows
            self._worth = np.array([0, problem.mean_value / speaking.mean_gap])
        self._forecasts = _forecasts(problem) / speaking.mean_gap
        # Φ of the next buffer if nothing is kept, by the freshest level.
        size = speaking.buffer_size
        gaps = speaking.gap_law
        share_seen = 1 - self._overflow.unseen_slots / speaking.mean_gap
        self._arrivals = np.full(len(problem.values), problem.mean_value * share_seen)
        if self._forecasts.any():
            unseen = mean_power(problem.level_transition, gaps, size)
            all_seen = 1 - gaps.at_least(size + 1)[-1]
            self._arrivals += all_seen * self._forecasts + unseen @ self._forecasts

    def require_observable(self) -> None:
        """Refuse a problem in which an observation does not decide its own value."""
        if self.speak_prob < 1 and not self.problem.gap_law.success:
            raise InputError(
                "this erasure channel has memory, which no observation shows, so an observation "
                "has no value of its own; use independent erasures, or the packet variant"
            )

    def _freshest_levels(self, observations: Ints) -> Ints:
        return np.maximum(observations[:, 0] - 1, 0)

    def bonuses(self, observations: Ints, most: int) -> Floats:
        """[buffer, n]: the bonus for keeping its n freshest entries, for n from 0 to `most`."""
        table = np.zeros((len(observations), most + 1))
        if self.bonus:
            table[:, 0] = self._arrivals[self._freshest_levels(observations)]
            staying = 1 - self._overflow.chances(observations, most)
            table[:, 1:] = self._worth[observations[:, :most]] * staying
            np.cumsum(table * self.bonus, axis=1, out=table)
        return table

    def bonus_of(self, observations: Ints, kept: Ints) -> Floats:
        """The bonus for keeping so many entries of each buffer."""
        return self.bonuses(observations, int(kept.max(initial=0)))[np.arange(len(kept)), kept]

    def _silence_costs(self, observations: Ints) -> Floats | float:
        """The discounted sum of the newest packet's ages, which H leaves out: no action moves them.

        Where the observation does not show that age, it is the mean of what is still possible.
        """
        idling = Idling.of(self.problem)
        if idling is None:
            return 0.0
        mean = self._variant.least_age
        shown = silences(observations, self.problem)
        ages = shown + mean * (shown == self.problem.buffer_size - 1)
        if idling.silent > 0:  # an empty window has had a whole interspeaking time without data
            ages[observations[:, 0] == 0] = idling.silent_slots / idling.silent + mean
        steady = mean / (1 - self.gamma) if self.gamma < 1 else 0.0
        passing: Floats = (ages - mean) / (1 - self.gamma * idling.silent)
        return self.problem.eta * (steady + passing)

    @property
    def scale(self) -> float:
        """What a unit of H is in the environment's rewards."""
        return self.speaking.mean_gap if self.speak_prob < 1 else 1.0

    def offsets(self, observations: Ints) -> Floats:
        """The part of each buffer's value that no policy changes, and that H leaves out."""
        offsets = np.zeros(len(observations)) - self._silence_costs(observations)
        if self.gamma < 1:
            offsets -= self.problem.mean_value / (1 - self.gamma)
        if self.reward == "cost":
            held = self._worth[self._variant.buffers(observations)].sum(axis=1)
            offsets -= self.scale * (held + self._forecasts[self._freshest_levels(observations)])
        return offsets

    def in_environment(self, observations: Ints, speaking: Floats, waiting: Floats) -> Floats:
        """Values as the environment's rewards give them.

        Args:
            observations: n buffers.
            speaking: H of each, or of each of its actions, by [buffer, column].
            waiting: The bonus and γ·E H(next buffer), if a step leaves the whole buffer as it is.
        """
        unchanged = (1 - self.speak_prob) * self.scale * waiting + self.offsets(observations)
        return np.asarray(self.speak_prob * self.scale * speaking + unchanged[:, None])

    @property
    def first_speaking(self) -> float:
        """The weight of H at the first speaking time in a value: E γ^(the steps before it)."""
        return self.scale * self.speak_prob / (1 - (1 - self.speak_prob) * self.gamma)

    def from_first_speaking(self, observations: Ints, first: Floats) -> Floats:
        """`in_environment`, given the mean of H at the `speaking` problem's first speaking time."""
        waiting = self.bonuses(observations, self.problem.buffer_size)[:, -1]
        nothing = np.zeros((len(observations), 1))
        return (
            self.first_speaking * first + self.in_environment(observations, nothing, waiting)[:, 0]
        )
