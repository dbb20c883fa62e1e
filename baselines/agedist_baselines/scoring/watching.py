"""What `explain` notes of a policy while it is scored: its mistakes, and what the receiver gets.

Sums are kept for each half of the run and each chain, as a score's are. So their standard errors
hold wherever the score's does.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from agedist_baselines.sampling.chains import CHAINS
from agedist_baselines.sampling.simulation import Averages, Observed
from agedist_baselines.sampling.warmup import spanning
from agedist_baselines.solving.solution import NO_REGRET
from agedist_baselines.support.estimates import Estimate
from agedist_baselines.theory.overflow import Overflow
from agedist_baselines.theory.receiver_ages import LONGEST_TAIL, age_tails
from agedist_baselines.values.value_function import ValueFunction, cost_unit
from agedist_env import Problem
from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants import variant_of

KINDS = ("older", "fresher", "less important", "more important")
"""How what a policy sends can differ from the best. The first two are of the best one's level."""
_MOST_ENTRIES = 2**26  # in a sample's buffers; a policy with huge ones gives a shorter sample
_MOST_LIMITS = 2000


class Sample(NamedTuple):
    """The buffers that a policy met, without their empty end, and the entry sent from each."""

    buffers: Array
    actions: Ints


class Tally:
    """An `Observer` of one run. Its sums are by [half, chain, ...].

    Attributes:
        mistakes: By kind, their number.
        costs: By kind, what they cost beyond the best action.
        lost: By observation entry from 1, the packets that were skipped or overflowed.
        sent: Likewise, those that were delivered.
        ages: By the receiver's age just afterwards, the number of speaking times.
        departures: By half, then by (the best age, the age sent): their number and their cost.
    """

    def __init__(self, values: ValueFunction, problem: Problem) -> None:
        self.values = values
        self.problem = problem
        self._variant = variant_of(problem)
        self._overflow = Overflow(problem)
        self.mistakes, self.costs = np.zeros((2, 2, CHAINS, len(KINDS)))
        self.lost, self.sent = np.zeros((2, 2, CHAINS, self._variant.highest_entry))
        self.ages = np.zeros((2, CHAINS, 1), np.int32)
        self.departures = [defaultdict[tuple[int, int], list[float]](lambda: [0, 0]) for _ in "12"]
        self._samples: list[Sample] = []
        self._width = 1  # of the longest buffer in those
        self._sampled = 0

    def see(self, half: int, chains: slice, observations: Ints, entries: Ints) -> None:
        rows = np.arange(CHAINS)[chains]
        buffers = self._variant.buffers(observations)
        buffers = buffers[:, : 1 + int(np.flatnonzero(buffers.any(axis=0)).max(initial=0))]
        self._note_mistakes(half, rows, observations, entries)
        self._note_losses(half, rows, observations, buffers, entries)
        if self._variant.data_share == 1:
            self.see_ages(half, chains, entries)
        if self._width * self._sampled < _MOST_ENTRIES:
            self._samples.append(Sample(buffers.astype(np.int8), entries))
            self._width = max(self._width, buffers.shape[1])
            self._sampled += len(entries)

    def see_ages(self, half: int, chains: slice, ages: Array) -> None:
        ages = np.minimum(ages, LONGEST_TAIL).astype(np.int64)
        if (missing := int(ages.max()) + 1 - self.ages.shape[2]) > 0:
            self.ages = np.pad(self.ages, ((0, 0), (0, 0), (0, missing)))
        self.ages[half, np.arange(CHAINS)[chains], ages] += 1

    def _note_mistakes(self, half: int, rows: Ints, observations: Ints, entries: Ints) -> None:
        values = self.values
        # The policy may have a longer or a shorter buffer than the reference.
        best = values.act(variant_of(values.problem).nearest_entries(observations))
        _, action_values = values.tables(observations)
        each = np.arange(len(entries))
        costs = action_values[each, best] - action_values[each, entries]
        costs[np.abs(costs) < NO_REGRET * cost_unit(self.problem)] = 0  # a tie is no mistake
        rise = observations[each, entries] - observations[each, best]
        kinds = np.select([rise > 0, rise < 0, entries < best], [3, 2, 1], 0)
        self.mistakes[half, rows, kinds] += costs != 0
        self.costs[half, rows, kinds] += costs
        for pair, cost in zip(
            zip(best.tolist(), entries.tolist(), strict=True), costs.tolist(), strict=True
        ):
            sums = self.departures[half][pair]
            sums[0] += 1
            sums[1] += cost

    def _note_losses(
        self, half: int, rows: Ints, observations: Ints, buffers: Ints, entries: Ints
    ) -> None:
        """Overflow counts at its mean, since no observation shows all of it."""
        problem = self.problem
        each = np.arange(len(entries))
        ages = np.arange(buffers.shape[1])
        pushed = self._overflow.chances(observations, len(ages))
        chances = np.where(ages < entries[:, None], pushed, 1.0)  # that it leaves the buffer
        columns = self._variant.highest_entry + 1
        places = (buffers + columns * each[:, None]).ravel()
        leaving = np.bincount(places, chances.ravel(), columns * len(each)).reshape(-1, columns)
        sent = np.zeros_like(leaving)
        sent[each, buffers[each, entries]] = 1
        shares = problem.level_probs[1 - columns :]
        if problem.bits:
            from agedist_baselines.exact.headerless import delivered_bits  # loads scipy

            sent[:, 1] = delivered_bits(problem, buffers.sum(axis=1) - entries)
            shares = np.ones(1)
        self.sent[half, rows] += sent[:, 1:]
        self.lost[half, rows] += (leaving - sent)[:, 1:] + self._overflow.unseen_slots * shares

    def sample(self) -> Sample:
        buffers = np.zeros((self._sampled, self._width), np.int8)
        first = 0
        for part, _ in self._samples:
            buffers[first : first + len(part), : part.shape[1]] = part
            first += len(part)
        return Sample(buffers, np.concatenate([actions for _, actions in self._samples]))


@dataclass(frozen=True)
class Figures:
    """Some estimates, and their standard errors."""

    means: Floats
    stderr: Floats


class Watched:
    """The long-run figures of a policy, from the `Averages` of a simulation with a `Tally`."""

    def __init__(self, averages: Averages) -> None:
        self._parts: Sequence[Observed] = averages.observed
        first = cast(Tally, self._parts[0].observer)
        self._problem = first.problem
        self.values = first.values
        self.steps = CHAINS * self._parts[0].steps

    def _figures(
        self, sums_of: Callable[[Tally], Array], then: Callable[[Floats], Floats] = np.asarray
    ) -> Figures:
        """For each column of these sums, its mean per speaking time. `then` must be linear."""
        by_part = [
            then(sums_of(cast(Tally, part.observer))[list(part.halves)].sum(axis=0) / part.steps)
            for part in self._parts
        ]
        estimates = []
        for column in range(max(means.shape[1] for means in by_part)):
            found = [
                part.mean_of(means[:, column])
                if means[:, column : column + 1].any()
                else Estimate(0.0)
                for part, means in zip(self._parts, by_part, strict=True)
            ]
            estimates.append(spanning(*found) if len(found) > 1 else found[0])
        return Figures(*np.array([(each.mean, each.stderr) for each in estimates]).T)

    def mistake_rates(self) -> Floats:
        return self._figures(lambda tally: tally.mistakes).means

    def mistake_costs(self) -> Figures:
        return self._figures(lambda tally: tally.costs)

    def _unseen_share(self) -> float:
        """The share of speaking times in one rare spell, which leaves no spread if no chain had it.

        A spell lasts about as long as the policy's usual backlog takes to send.
        """
        counts = cast(Tally, self._parts[0].observer).ages.sum(axis=(0, 1))
        mean_age = float(counts @ np.arange(len(counts))) / max(int(counts.sum()), 1)
        return (1 + mean_age / self._problem.mean_gap) / self.steps

    def age_tail(self) -> Figures:
        law = self._figures(lambda tally: tally.ages).means
        tail = age_tails(self._problem, law[None])[0].clip(0, 1)
        # Each standard error takes a call, so those of a very long tail are interpolated.
        limits = np.unique(np.geomspace(1, len(tail), _MOST_LIMITS).round().astype(int)) - 1

        def at_limits(laws: Floats) -> Floats:
            return age_tails(self._problem, np.pad(laws, ((0, 0), (0, len(law) - laws.shape[1]))))[
                :, limits
            ]

        stderr = self._figures(lambda tally: tally.ages, at_limits).stderr
        stderr = np.interp(np.arange(len(tail)), limits, stderr)
        return Figures(tail, np.hypot(stderr, self._unseen_share()))

    def loss_rates(self) -> Figures:
        """Lost over lost and sent. Over the mean arrivals instead, it would have their noise."""
        gone = self._figures(lambda tally: tally.lost + tally.sent).means
        rates = self._figures(lambda tally: tally.lost).means / np.where(gone > 0, gone, np.nan)
        residuals = self._figures(lambda tally: tally.lost - rates * (tally.lost + tally.sent))
        stderr = np.hypot(residuals.stderr, self._unseen_share()) / gone
        levels = len(self._problem.values)
        if self._problem.bits:  # no policy sees the bits, so it loses as much of each level
            return Figures(rates.repeat(levels), stderr.repeat(levels))
        no_data = (levels - len(rates), 0)
        return Figures(np.pad(rates, no_data), np.pad(stderr, no_data))

    def departures(self) -> Floats:
        """Rows of the best age, the age sent, and their share and cost per speaking time."""
        rows = defaultdict[tuple[int, int], Floats](lambda: np.zeros(2))
        for part in self._parts:
            for half in part.halves:
                for pair, sums in cast(Tally, part.observer).departures[half].items():
                    rows[pair] += np.array(sums) / (CHAINS * part.steps * len(self._parts))
        return np.array([(*pair, *rows[pair]) for pair in sorted(rows)])

    def sample(self) -> Sample:
        """Of the run from an empty buffer."""
        return cast(Tally, self._parts[0].observer).sample()
