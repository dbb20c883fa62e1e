"""Seeded policies of many kinds, with their costs from chains that share no code with the product.

A policy is put together from *rules*, each a plain function of the buffer. Its memory picks the
rule, and with some chance another rule acts instead, for single rows or for a whole call.
"""

from dataclasses import dataclass

import numpy as np

from agedist_env import Problem
from oracles import Enumerated, gap_table, random_problem

RULES = ("table", "by length")
NOISES = ("no noise", "noise by row", "noise by call")
MEMORIES = ("no memory", "cycle", "automaton", "drawn once")


def lengths_of(observations):
    return np.count_nonzero(observations, axis=1)


class TableRule:
    """Any age for any buffer of a small problem."""

    def __init__(self, problem, rng):
        self.digits = (len(problem.values) + 1) ** np.arange(problem.buffer_size)
        self.ages = rng.integers(
            problem.buffer_size, size=self.digits.sum() * len(problem.values) + 1
        )
        self.ages *= rng.random(len(self.ages)) < rng.uniform(0.2, 1)

    def __call__(self, observations):
        return np.minimum(self.ages[observations @ self.digits], lengths_of(observations) - 1)


class LengthRule:
    """From a buffer of length n, the oldest important packet of age up to `reach[n]`.

    Where `blind[n]`, it sends that age whatever its level. Either way it reads no packet that it
    keeps, so those are still independent draws, and their number alone is a Markov chain.
    """

    def __init__(self, reach, blind):
        self.reach = np.minimum(reach, np.arange(len(reach)) - 1).clip(0)
        self.blind = blind

    @classmethod
    def drawn(cls, size, rng):
        """A window for short buffers, and other habits for some longer ones or a full one."""
        reach, blind = np.full(size + 1, rng.integers(1, size + 1)), np.zeros(size + 1, bool)
        for first in np.sort(rng.choice([size, *rng.integers(2, size, 2)], rng.integers(1, 4))):
            reach[first:] = rng.choice([0, 0, first - 1, size, rng.integers(size)])
            blind[first:] = rng.random() < 0.4
        return cls(reach, blind)

    def __call__(self, observations):
        lengths = lengths_of(observations)
        reach = self.reach[lengths]
        important = (observations == 2) & (np.arange(observations.shape[1]) <= reach[:, None])
        return np.where(self.blind[lengths], reach, important.cumsum(axis=1).argmax(axis=1))


@dataclass
class Step:
    """One speaking time under a rule, from each state of a chain."""

    moves: np.ndarray  # [whether a packet was kept, state, next state]
    figures: np.ndarray  # [state, (cost, excess age)]


class BufferChain:
    """The chain on all buffers."""

    def __init__(self, problem):
        self.model = model = Enumerated(problem)
        self.start = problem.level_probs @ model.law[len(model.buffers) :]

    def step(self, rule, of_age):
        model = self.model
        ages = rule(model.observations())
        rows = np.arange(len(ages))
        law = model.law[model.left[rows, ages]]
        moves = np.array([law * (ages == 0)[:, None], law * (ages > 0)[:, None]])
        return Step(moves, np.transpose([model.costs[rows, ages], of_age(ages)]))


class LengthChain:
    """The chain on the buffer's length, for `LengthRule` and two independent levels."""

    def __init__(self, problem):
        self.problem = problem
        size = problem.buffer_size
        self.grown = np.zeros((size, size + 1))  # [kept, next length]
        for gap, prob in enumerate(gap_table(problem)):
            self.grown[np.arange(size), np.minimum(np.arange(size) + gap, size)] += prob
        self.start = self.grown[0]

    def step(self, rule, of_age):
        problem = self.problem
        size, (low, high), share = problem.buffer_size, problem.values, problem.probs[1]
        sends, sent = np.zeros((size + 1, size)), np.zeros(size + 1)  # by length
        for length, (reach, blind) in enumerate(zip(rule.reach, rule.blind, strict=True)):
            if blind:
                sends[length, reach], sent[length] = 1, problem.mean_value
                continue
            none_important = (1 - share) ** (reach + 1)
            sends[length, : reach + 1] = share * (1 - share) ** np.arange(reach, -1, -1)
            sends[length, 0] += none_important
            sent[length] = high - (high - low) * none_important
        ages = sends @ np.arange(size)
        costs = problem.mean_value - sent / problem.mean_gap + problem.eta * ages
        moves = np.array([sends[:, :1] @ self.grown[:1], sends[:, 1:] @ self.grown[1:]])
        return Step(moves, np.transpose([costs, sends @ of_age(np.arange(size))]))


def time_average(moves):
    """The limit of the mean of a transition matrix's powers."""
    lazy = (np.eye(len(moves)) + moves) / 2
    for _ in range(45):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy


@dataclass
class Case:
    """A problem, and a policy that is not yet given its random generator."""

    problem: Problem
    rules: list  # by memory state
    others: list = ()  # one of these acts instead, with chance `epsilon`
    epsilon: float = 0.0
    noise: str = "no noise"
    memory: str = "no memory"
    successors: np.ndarray = None  # [memory state, whether a packet was kept]

    @property
    def first_memory(self):
        """The law of the first memory state."""
        count = len(self.rules)
        return np.full(count, 1 / count) if self.memory == "drawn once" else np.eye(count)[0]

    def _act(self, observations, memories, rng):
        ages = np.zeros(len(observations), int)
        for memory in np.unique(memories):
            ages = np.where(memories == memory, self.rules[memory](observations), ages)
        draws = 1 if self.noise == "noise by call" else len(ages)
        if self.others and (departs := rng.random(draws) < self.epsilon).any():
            answers = np.array([rule(observations) for rule in self.others])
            chosen = answers[rng.integers(len(answers), size=draws), np.arange(len(ages))]
            ages = np.where(departs, chosen, ages)
        return ages

    def policy(self, seed):
        rng, case = np.random.default_rng(seed), self

        class WithMemory:
            def initial_state(self, chains):
                """One draw for all chains, which is the harder case."""
                count = len(case.rules)
                return np.full(chains, rng.integers(count) if case.memory == "drawn once" else 0)

            def __call__(self, observations, memories):
                ages = case._act(observations, memories, rng)
                return ages, case.successors[memories, np.minimum(ages, 1)]

        if self.memory == "no memory":
            return lambda observations: case._act(observations, np.zeros(1, int), rng)
        return WithMemory()

    def _chances(self, rule):
        """The rules that may act in place of this one, each with its chance."""
        others = [(self.epsilon / len(self.others), other) for other in self.others]
        return [(1 - self.epsilon, rule), *others]

    def truth(self, of_age=np.asarray):
        """From an episode's start, the long-run cost and the mean of `of_age`(the age sent)."""
        by_length = isinstance(self.rules[0], LengthRule)
        chain = (LengthChain if by_length else BufferChain)(self.problem)
        plain = {rule: chain.step(rule, of_age) for rule in {*self.rules, *self.others}}
        mixed = {
            rule: Step(
                sum(chance * plain[each].moves for chance, each in self._chances(rule)),
                sum(chance * plain[each].figures for chance, each in self._chances(rule)),
            )
            for rule in set(self.rules)
        }
        steps = [mixed[rule] for rule in self.rules]
        size = len(chain.start)
        if self.memory in ("no memory", "cycle"):  # a whole period at a time
            moves, figures = np.eye(size), 0
            for step in steps:
                figures = figures + moves @ step.figures / len(steps)
                moves = moves @ step.moves.sum(axis=0)
            return chain.start @ time_average(moves) @ figures
        moves = np.zeros((len(steps), size, len(steps), size))
        for memory, step in enumerate(steps):
            for kept in range(2):
                moves[memory, :, self.successors[memory, kept]] += step.moves[kept]
        law = np.kron(self.first_memory, chain.start) @ time_average(
            moves.reshape(-1, len(steps) * size)
        )
        return law @ np.vstack([step.figures for step in steps])

    def truth_on(self, times, levels):
        """The expected cost on a recording, with `levels` by slot from 1."""
        problem = self.problem
        size = problem.buffer_size
        law = {(0, memory): prob for memory, prob in enumerate(self.first_memory) if prob}
        delivered = ages = 0.0
        for time in times:
            after = {}
            for (sent, memory), prob in law.items():
                buffer = levels[max(sent, time - size) : time][::-1] + 1
                observation = np.pad(buffer, (0, size - len(buffer)))[None]
                for chance, rule in self._chances(self.rules[memory]):
                    age = int(rule(observation)[0])
                    delivered += prob * chance * problem.values[buffer[age] - 1]
                    ages += prob * chance * age
                    state = (
                        time - age,
                        0 if self.successors is None else self.successors[memory, min(age, 1)],
                    )
                    after[state] = after.get(state, 0) + prob * chance
            law = after
        arrived = np.array(problem.values)[levels[: times[-1]]].sum()
        return (arrived - delivered) / times[-1] + problem.eta * ages / len(times)


def long_problem(rng):
    """Two independent levels, K up to 120, and about one important packet to a speaking time."""
    gaps, mean = [("geometric:0.3", 1 / 0.3), ("fixed:2", 2), ("uniform:1,5", 3)][rng.integers(3)]
    share = rng.choice([0.5, 0.9, 1, 1.1, 1.5]) / mean
    size = int(rng.integers(20, 121))
    return Problem((1, 20), (1 - share, share), gaps, 19 / mean / (size - 0.5))


def generated(seed, rules=None, noise=None, memory=None):
    """The case of this seed. Kinds that are not given are drawn."""
    rng = np.random.default_rng([seed, 1])
    drawn = [rng.choice(RULES), rng.choice(NOISES), rng.choice(MEMORIES, p=(0.4, 0.25, 0.25, 0.1))]
    rules, noise, memory = (
        given or str(kind) for given, kind in zip((rules, noise, memory), drawn, strict=True)
    )
    if rules == "table":
        problem = random_problem(seed, markov=rng.random() < 0.4, levels=2, size=rng.integers(3, 7))
        pool = [TableRule(problem, rng) for _ in range(5)]
    else:
        problem = long_problem(rng)
        pool = [LengthRule.drawn(problem.buffer_size, rng) for _ in range(5)]

    case = Case(problem, pool[:1], noise=noise, memory=memory)
    if noise != "no noise":
        case.others, case.epsilon = pool[3:], float(rng.choice([0.3, 0.05, 0.005, 0.0005]))
    if memory == "cycle":
        period = int(rng.choice([2, 7, 64, 299, 700]))
        switch = rng.integers(1, period)
        case.rules = [pool[int(phase >= switch)] for phase in range(period)]
        case.successors = np.repeat(np.roll(np.arange(period), -1)[:, None], 2, axis=1)
    elif memory == "automaton":
        case.rules, case.successors = pool[:3], rng.integers(3, size=(3, 2))
    elif memory == "drawn once":
        case.rules, case.successors = pool[:2], np.array([[0, 0], [1, 1]])
    return case


def true_receiver(case, limit):
    """The share of slots with an age over `limit`, and the higher of two levels' loss rate."""
    problem = case.problem
    pmf = gap_table(problem)

    def share_over(ages):
        waits = np.arange(len(pmf)) - np.maximum(limit - ages, 0)[:, None]
        return np.maximum(waits, 0) @ pmf / problem.mean_gap

    cost, age = case.truth()
    low, high = problem.values
    lost_packets = 1 - 1 / problem.mean_gap  # in each slot
    important = (cost - problem.eta * age - low * lost_packets) / (high - low)
    return case.truth(share_over)[1], important / problem.level_probs[1]
