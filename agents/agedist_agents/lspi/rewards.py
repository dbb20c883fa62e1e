"""The least-squares fit of R: a pay for each kind of delivery, less a price for its age."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agedist_env.support.arrays import Bools, Floats, Ints


class Deliveries(NamedTuple):
    """What some actions send. `weights` say how much each counts in the fit."""

    kinds: Ints
    ages: Ints
    weights: Floats | float = 1.0


class Pays(NamedTuple):
    """A fit of R.

    Attributes:
        means: [kind]: its pay at age 0, or 0 if it was never sent.
        counts: [kind]: how often it was sent.
        price: Of a slot of age, or 0 if no kind was sent at two ages.
        variance: Of the rewards around the fit.
    """

    means: Floats
    counts: Floats
    price: float
    variance: float


def idle_rewards(sent: list[Deliveries], rewards: Floats, levels: int) -> Floats:
    """The reward that an erased slot pays, or none, from steps with random actions.

    A delivery pays less as the age grows, so one reward can come from at most one age of each
    level. A reward that more choices than that have met does not come from a delivery.
    """
    choices = np.vstack([np.column_stack([each.kinds, each.ages]) for each in sent])
    met = np.unique(np.column_stack([choices, rewards]), axis=0)[:, -1]
    distinct, counts = np.unique(met, return_counts=True)
    return distinct[[counts.argmax()]] if counts.max() > levels else np.zeros(0)


@dataclass
class RewardFit:
    """Sums over all steps so far, but for those that paid an `idle` reward.

    Attributes:
        moments: [kind, 3, 3]: the sums of the products of 1, the age and the reward.
    """

    moments: Floats
    idle: Floats

    def delivered(self, rewards: Floats) -> Bools:
        return np.asarray((rewards[:, None] != self.idle).all(axis=1))

    def add(self, sent: Deliveries, rewards: Floats) -> None:
        terms = np.column_stack([np.ones(len(rewards)), sent.ages, rewards])
        weighted = terms * (sent.weights * self.delivered(rewards))[:, None]
        np.add.at(self.moments, sent.kinds, weighted[:, :, None] * terms[:, None])

    def solve(self) -> Pays:
        counts, totals = self.moments[:, 0, 0], self.moments[:, 0, 1:]
        means = totals / np.where(counts > 0, counts, 1)[:, None]
        squares = self.moments[:, 1:, 1:].sum(axis=0)
        # Taken about each kind's own means, so that the price is the slope within the kinds.
        (of_ages, mixed), (_, of_rewards) = squares - totals.T @ means
        price = float(-mixed / of_ages) if of_ages > 1e-12 * squares[0, 0] else 0.0
        variance = max(of_rewards + price * mixed, 0) / max(counts.sum(), 1)
        return Pays(means[:, 1] + price * means[:, 0], counts, price, float(variance))
