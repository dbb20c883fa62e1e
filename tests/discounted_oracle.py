"""An environment's steps as explicit matrices, from docs/environments.md and no solver's code."""

import itertools
from functools import cache

import numpy as np

from agedist_env import Problem
from oracles import headerless_tables, over_gap

STICKY = [[0.9, 0.1], [0.3, 0.7]]
CASES = {
    "packet": Problem(eta=0.8),
    "three levels": Problem((1, 5, 20), (0.5, 0.3, 0.2), {1: 0.5, 2: 0.3, 9: 0.2}, eta=1.7),
    "markov": Problem(transition=STICKY, gaps="uniform:1,7", eta=1),
    "long buffer": Problem(gaps="geometric:0.4", eta=2, buffer_size=6),
    "erasure": Problem(eta=0.8, variant="erasure"),
    "markov erasure": Problem(transition=STICKY, gaps="geometric:0.3", eta=1.3, variant="erasure"),
    "sporadic": Problem((0, 5, 20), (0.5, 0.3, 0.2), "geometric:0.6", 4.5, variant="sporadic"),
    "sporadic, table": Problem((0, 20), (0.5, 0.5), "uniform:1,6", 1.5, variant="sporadic"),
    "headerless": Problem(eta=0.3, bits=3),
    "markov bits": Problem(transition=STICKY, gaps="uniform:1,5", eta=0.4, bits=2),
    "tunstall": Problem(gaps="geometric:0.3", eta=0.6, codewords=5),
}
_LONGEST_SILENCE = 36


class Steps:
    """`observations` by state, `rewards` by [state, action] and `moves` by [state, action, state].

    A sporadic source's states hold the whole silence. `shown` are those that an observation names.
    """

    def __init__(self, problem, reward):
        self.problem = problem
        if problem.bits:
            self._of_bits(reward)
        else:
            self._of_packets(reward)

    def _of_bits(self, reward):
        problem, size = self.problem, self.problem.buffer_size
        costs, law = headerless_tables(problem, size)
        self.observations = np.tri(size, dtype=int)
        self.shown = np.arange(size)
        self.rewards, self.law, self.stay = -costs[:, :size], law, 0.0
        self.left = np.tile(np.arange(size), (size, 1))
        if reward == "sent":  # what leaves the buffer and is not lost
            price, lengths = problem.mean_value / problem.mean_gap, np.arange(1, size + 1)
            self.rewards = self.rewards + price * (lengths[:, None] - (law @ lengths)[:size])

    def _of_packets(self, reward):
        problem, size = self.problem, self.problem.buffer_size
        sporadic, per_slot = problem.variant == "sporadic", problem.variant == "erasure"
        levels, values = range(len(problem.values)), np.array(problem.values)
        words = [w for n in range(size + 1) for w in itertools.product(levels, repeat=n)]
        if sporadic:  # words are freshest first, and come with the silence
            words = [w for w in words if not w or (w[0] and w[-1])]
            states = list(itertools.product(words, range(_LONGEST_SILENCE)))
        else:  # they come with the freshest level
            states = [(w, last) for w in words for last in levels if not w or w[0] == last]
        index = {state: i for i, state in enumerate(states)}

        def trimmed(word):
            return tuple(np.trim_zeros(word, "b")) if sporadic else tuple(word)

        slot, loss = np.zeros((len(states),) * 2), np.zeros(len(states))
        for (i, (word, extra)), level in itertools.product(enumerate(states), levels):
            prob = problem.level_transition[0 if sporadic else extra, level]
            if sporadic and level == 0:
                slot[i, index[word, min(extra + 1, _LONGEST_SILENCE - 1)]] += prob
                continue
            longer = [level, *[0] * (extra * sporadic), *word]
            slot[i, index[trimmed(longer[:size]), 0 if sporadic else level]] += prob
            loss[i] += prob * values[longer[size:]].sum()
        self.law, overflow = (slot, loss) if per_slot else over_gap(problem, slot, loss)

        speaks = problem.gap_law.success if per_slot else 1.0
        weight = 1.0 if per_slot else 1 / problem.mean_gap
        price = problem.eta / speaks
        self.stay = 1 - speaks
        self.rewards = np.full((len(states), size), -np.inf)
        self.left = np.zeros((len(states), size), int)
        self.observations = np.zeros((len(states), size + sporadic), int)
        for i, (word, extra) in enumerate(states):
            self.observations[i, : len(word)] = np.array(word, int) + (not sporadic)
            if sporadic and word:
                self.observations[i, -1] = min(extra, size - 1)
            for age in [a for a, x in enumerate(word) if x or not sporadic] or [0]:
                left = self.left[i, age] = index[trimmed(word[:age]), extra]
                aging = price * (age + extra * sporadic)
                sent = values[word[age]] if word else 0.0
                lost = values[list(word[age + 1 :])].sum() + overflow[left]
                self.rewards[i, age] = speaks * (weight * sent - aging) - problem.mean_value
                if reward == "cost":
                    self.rewards[i, age] = speaks * (-weight * lost - aging) - self.stay * loss[i]
        self.states = states
        self.shown = np.array(
            [i for i, (w, extra) in enumerate(states) if w and not (sporadic and extra >= size - 1)]
        )

    def moves(self, actions):
        spoken = self.law[self.left[np.arange(len(actions)), actions]]
        return (1 - self.stay) * spoken + self.stay * self.law[: len(actions)]

    def actions(self, policy):
        """The nearest newer packet is sent where the action points at none."""
        seen = self.observations.copy()
        seen[:, 0] = np.maximum(seen[:, 0], self.problem.variant != "sporadic")
        ages = np.arange(self.rewards.shape[1])
        return (ages * (np.isfinite(self.rewards) & (ages <= policy(seen)[:, None]))).max(axis=1)

    def values(self, gamma, *mixture):
        """Of a policy that follows each (chance, rule) with that chance; relative if γ is 1."""
        rows = np.arange(len(self.rewards))
        chosen = [(chance, self.actions(rule)) for chance, rule in mixture]
        rewards = sum(chance * self.rewards[rows, actions] for chance, actions in chosen)
        moves = sum(chance * self.moves(actions) for chance, actions in chosen)
        if gamma == 1:
            values = np.linalg.solve(np.eye(len(rows)) - moves + 1 / len(rows), rewards)
            return values - values[self.shown[0]]
        return np.linalg.solve(np.eye(len(rows)) - gamma * moves, rewards)

    def best_action_values(self, gamma):
        """By value iteration."""
        values = np.zeros(len(self.rewards))
        while True:
            ahead = self.law @ values
            later = (1 - self.stay) * ahead[self.left] + self.stay * ahead[: len(values), None]
            table = self.rewards + gamma * later
            if np.abs(table.max(axis=1) - values).max() < 1e-11:
                return table
            values = table.max(axis=1)


@cache
def steps_of(case, reward):
    return Steps(CASES[case], reward)
