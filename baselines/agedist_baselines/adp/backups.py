"""Bellman backups of a user's W: over one slot, or over a whole interspeaking time.

All values here are measured from keeping nothing after the same freshest packet, so the optimal W
is its own backup and no average reward is needed.
"""

from collections.abc import Iterator

import numpy as np

from agedist_baselines.adp.prefixes import Arrivals, Prefixes, batches, is_sporadic
from agedist_baselines.adp.reading import ValueReader
from agedist_baselines.values.suffix_values import SuffixValues
from agedist_env import InputError, Problem
from agedist_env.arrivals import draw_arrivals, laws_of, new_counters
from agedist_env.laws.gaps import GapLaw
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of

MOST_OUTCOMES = 256
"""An expectation is exact if it needs W on at most this many windows for each speaking time."""

_LONGEST_BY_SLOTS = 4096  # a W that reads `waited` is tabulated for each number of slots


def _level_probs_after(problem: Problem, freshest: Ints) -> Floats:
    """[row, level − 1]: the law of the next slot after each freshest entry, 0 being unknown."""
    if problem.transition is None:
        return np.tile(problem.level_probs, (len(freshest), 1))
    return np.vstack([problem.level_probs, problem.level_transition])[freshest]


def speaking_chances(law: GapLaw, waited: Ints) -> Floats:
    """P(Z = d + 1 | Z > d) for each d of `waited`: the chance to speak in the next slot."""
    if law.success:
        return np.full(len(waited), law.success)
    if waited.max(initial=0) >= law.longest:
        raise InputError(
            f"waited holds {waited.max()}, and the sender always speaks within {law.longest} "
            "slots; give smaller numbers"
        )
    tails = np.cumsum(law.probs[::-1])[::-1]
    place = np.searchsorted(law.support, waited + 1)
    return np.where(law.support[place] == waited + 1, law.probs[place] / tails[place], 0.0)


def _mean_after_slot(reader: ValueReader, kept: Prefixes, waited: Ints) -> Floats:
    """Σ_v P(v)·[q·f(kept, then v) + (1 − q)·W(kept, then v)], where q is the chance to speak."""
    problem = reader.problem
    probs = _level_probs_after(problem, kept.windows[:, 0])[kept.rows]
    chances = speaking_chances(problem.gap_law, waited)[kept.rows]
    # Where the sender is sure to speak, W is not asked about a wait that cannot happen.
    next_waited = waited + 1
    if not problem.gap_law.success:
        next_waited = np.minimum(next_waited, problem.gap_law.longest - 1)
    mean = np.zeros(len(kept.rows))
    lowest = np.full(len(kept.rows), np.inf)
    for level in range(len(problem.values)):
        slot = Arrivals.of_levels(problem, np.full((len(kept.windows), 1), level + 1))
        speaking, keeping = reader.speaking_and_keeping(kept.after(slot), next_waited)
        mean += probs[:, level] * (chances * speaking + (1 - chances) * keeping)
        for values, chance in ((speaking, chances), (keeping, 1 - chances)):
            np.minimum(lowest, values, out=lowest, where=probs[:, level] * chance > 0)
    reader.note_outcomes(mean, lowest)
    return mean


def slot_backup(reader: ValueReader, kept: Prefixes, waited: Ints) -> Floats:
    """The exact one-slot backup of each buffer. `waited` has a number for each window."""
    return kept.less_empty(_mean_after_slot(reader, kept.plus_empty(), waited))


def draw_gap_arrivals(problem: Problem, freshest: Ints, generator: np.random.Generator) -> Arrivals:
    """What one interspeaking time brings after each `freshest` entry; 0 if that is unknown."""
    size = problem.buffer_size
    if is_sporadic(problem):
        return _draw_sporadic_arrivals(problem, len(freshest), generator)
    levels = np.zeros((len(freshest), size), np.int8)
    counters = new_counters(generator, len(freshest))
    slots = draw_arrivals(laws_of(problem), counters, np.ascontiguousarray(freshest), levels)
    return Arrivals(levels.astype(np.int64), slots, np.zeros_like(slots))


def _draw_sporadic_arrivals(
    problem: Problem, count: int, generator: np.random.Generator
) -> Arrivals:
    """Its slots are independent, so draw them newest first: a silence, a packet, and the rest."""
    law = problem.gap_law
    probs = problem.level_probs
    size = problem.buffer_size
    if law.success:
        gaps = generator.geometric(law.success, count)
    else:
        gaps = generator.choice(law.support, count, p=law.probs)
    silences = np.minimum(generator.geometric(probs[1:].sum(), count) - 1, gaps)
    slots = np.minimum(gaps - silences, size)
    packets = np.zeros((count, size), np.int64)
    filled = np.arange(size) < slots[:, None]
    packets[filled] = generator.choice(len(probs), slots.sum(), p=probs)
    newest = 1 + generator.choice(len(probs) - 1, count, p=probs[1:] / probs[1:].sum())
    packets[:, 0] = newest * (slots > 0)
    return Arrivals(packets, slots, silences)


def _freshest_levels(problem: Problem) -> Ints:
    """Windows that hold one packet, of each level in turn; one empty one if the level is moot."""
    count = 1 if problem.transition is None else len(problem.values)
    windows = np.zeros((count, problem.buffer_size + is_sporadic(problem)), np.int64)
    if problem.transition is not None:
        windows[:, 0] = 1 + np.arange(count)
    return windows


def _stationary_mean(problem: Problem, by_freshest_level: Floats) -> float:
    """The long-run mean of a value that was computed for `_freshest_levels`."""
    if problem.transition is None:
        return float(by_freshest_level[0])
    return float(problem.level_probs @ by_freshest_level)


class SlotBackup:
    """The backup over one slot, which has only two outcomes for each level.

    It is exact for geometric interspeaking times, and for any others if W reads `waited`.
    """

    exact = True

    def __init__(self, reader: ValueReader) -> None:
        self.reader = reader

    @staticmethod
    def outcomes(reader: ValueReader) -> float:
        """The windows that W is read on for each speaking time; infinite if this cannot serve."""
        law = reader.problem.gap_law
        able = law.longest <= _LONGEST_BY_SLOTS if reader.reads_waited else bool(law.success)
        return law.mean * len(reader.problem.values) if able else np.inf

    def slot_residuals(self, kept: Prefixes, waited: Ints) -> Floats:
        """The backup less W."""
        return slot_backup(self.reader, kept, waited) - self.reader.keeping(kept, waited)

    def residuals(self, kept: Prefixes) -> Floats:
        """The backup less W, in the slot after a speaking time."""
        return self.slot_residuals(kept, np.zeros(len(kept.windows), np.int64))

    def empty_value(self) -> tuple[float, float]:
        """What the backups of keeping nothing add up to in an interspeaking time, and no error."""
        problem = self.reader.problem
        windows = _freshest_levels(problem)
        empty = Prefixes.of_length(problem, windows, 0)
        if self.reader.reads_waited:
            slots_spent = problem.gap_law.at_least(problem.gap_law.longest)[1:]
        else:
            slots_spent = np.array([problem.mean_gap])
        total = 0.0
        for waited, share in enumerate(slots_spent):
            means = _mean_after_slot(self.reader, empty, np.full(len(windows), waited))
            total += share * _stationary_mean(problem, means)
        return total, 0.0


def _repeated(kept: Prefixes, times: int) -> Iterator[tuple[Prefixes, Ints, Ints]]:
    """Batches of `times` copies of each window and its buffers.

    With each batch come, for each of its windows, the number of the copy,
    and for each of its buffers the original's place in `kept`.
    """
    order = np.argsort(kept.rows, kind="stable")
    counts = np.bincount(kept.rows, minlength=len(kept.windows))
    firsts = np.cumsum(counts) - counts
    for part in batches(len(kept.windows) * times, kept.windows.shape[1]):
        originals, copies = np.divmod(np.arange(part.start, part.stop), times)
        rows, places = spread(firsts[originals], counts[originals])
        places = order[places]
        batch = Prefixes(kept.problem, kept.windows[originals], rows, kept.lengths[places])
        yield batch, copies, places


def spread(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The ranges of `counts[i]` numbers from `firsts[i]`, joined: each number's i, and itself."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners]


class ListedBackup:
    """The exact backup over a whole interspeaking time, by listing all that it can bring."""

    exact = True

    def __init__(self, reader: ValueReader) -> None:
        self.reader = reader
        problem = reader.problem
        law = problem.gap_law
        count = len(problem.values)
        levels, probs = [], []
        for gap, gap_prob in zip(law.support.tolist(), law.probs, strict=True):
            words = np.arange(count**gap)[:, None] // count ** np.arange(gap) % count
            steps = problem.level_transition[words[:, 1:], words[:, :-1]]  # freshest first
            first = _level_probs_after(problem, np.arange(count + 1))[:, words[:, -1]]
            probs.append(gap_prob * first * steps.prod(axis=1))
            levels.append(np.pad(words + 1, ((0, 0), (0, law.longest - gap))))
        self._arrivals = Arrivals.of_levels(problem, np.vstack(levels))
        self._probs = np.hstack(probs)  # [freshest entry before, outcome]

    @staticmethod
    def outcomes(reader: ValueReader) -> float:
        """The windows that W is read on for each speaking time; infinite if this cannot serve."""
        law = reader.problem.gap_law
        if law.success or law.longest > MOST_OUTCOMES:
            return np.inf
        return sum(len(reader.problem.values) ** gap for gap in law.support.tolist())

    def _mean_speaking(self, kept: Prefixes) -> Floats:
        mean = np.zeros(len(kept.rows))
        lowest = np.full(len(kept.rows), np.inf)
        for batch, outcomes, places in _repeated(kept, self._probs.shape[1]):
            probs = self._probs[batch.windows[:, 0], outcomes][batch.rows]
            values = self.reader.speaking(batch.after(self._arrivals.take(outcomes)))
            np.add.at(mean, places, probs * values)
            np.minimum.at(lowest, places, np.where(probs > 0, values, np.inf))
        self.reader.note_outcomes(mean, lowest)
        return mean

    def backup(self, kept: Prefixes) -> Floats:
        """The mean of f at the next speaking time."""
        return kept.less_empty(self._mean_speaking(kept.plus_empty()))

    def residuals(self, kept: Prefixes) -> Floats:
        """The backup less W."""
        return self.backup(kept) - self.reader.keeping(kept)

    def empty_value(self) -> tuple[float, float]:
        """The mean of f at the next speaking time after keeping nothing, and no error."""
        problem = self.reader.problem
        empty = Prefixes.of_length(problem, _freshest_levels(problem), 0)
        return _stationary_mean(problem, self._mean_speaking(empty)), 0.0


class SampledBackup:
    """An unbiased estimate of the backup over a whole interspeaking time.

    A (count, age) table is the control variate. Its own expectation is exact, so only the
    difference between the user's f and the table's is sampled.
    """

    exact = False

    def __init__(
        self,
        reader: ValueReader,
        control: SuffixValues | None,
        samples: int,
        empty_samples: int,
        generator: np.random.Generator,
    ) -> None:
        """`samples` are drawn for each window, and `empty_samples` for `empty_value`."""
        self.reader = reader
        self._control = control
        self._samples = samples
        self._empty_samples = empty_samples
        self._generator = generator

    def _control_values(self, held: Prefixes) -> tuple[Floats, Floats]:
        """The table's f and W of each buffer."""
        if self._control is None:
            return np.zeros(len(held.rows)), np.zeros(len(held.rows))
        speaking, keeping = (
            np.pad(terms, ((0, 0), (1, 0))).cumsum(axis=1)[held.rows, held.lengths]
            for terms in self._control.terms(held.windows)
        )
        return speaking, keeping

    def _draw_differences(self, kept: Prefixes) -> Floats:
        """The user's f less the table's, after one draw of the arrivals for each window."""
        arrivals = draw_gap_arrivals(kept.problem, kept.windows[:, 0], self._generator)
        held = kept.after(arrivals)
        return self.reader.speaking(held) - self._control_values(held)[0]

    def backup(self, kept: Prefixes) -> Floats:
        """An estimate of the mean of f at the next speaking time. Each call draws anew."""
        with_empty = kept.plus_empty()
        total = np.zeros(len(with_empty.rows))
        lowest = np.full(len(with_empty.rows), np.inf)
        for batch, _, places in _repeated(with_empty, self._samples):
            differences = self._draw_differences(batch)
            np.add.at(total, places, differences)
            np.minimum.at(lowest, places, differences)
        self.reader.note_outcomes(total / self._samples, lowest)
        return self._control_values(kept)[1] + kept.less_empty(total) / self._samples

    def residuals(self, kept: Prefixes) -> Floats:
        """An estimate of the backup less W."""
        return self.backup(kept) - self.reader.keeping(kept)

    def empty_value(self) -> tuple[float, float]:
        """The mean of f at the next speaking time after keeping nothing, and its standard error."""
        problem = self.reader.problem
        nothing = np.zeros((1, problem.buffer_size + is_sporadic(problem)), np.int64)
        copies = _repeated(Prefixes.of_length(problem, nothing, 0), self._empty_samples)
        differences = np.concatenate([self._draw_differences(batch) for batch, *_ in copies])
        of_control = reward_offset(problem) - self._control.base_cost if self._control else 0.0
        stderr = differences.std(ddof=1) / np.sqrt(len(differences))
        return of_control + float(differences.mean()), float(stderr)


Backup = SlotBackup | ListedBackup | SampledBackup


def reward_offset(problem: Problem) -> float:
    """A policy's cost is this less its mean reward."""
    return problem.mean_value + problem.eta * variant_of(problem).least_age


def exact_backup(reader: ValueReader) -> SlotBackup | ListedBackup | None:
    """The cheaper of the exact backups, if one is affordable."""
    by_slots = SlotBackup.outcomes(reader)
    listed = ListedBackup.outcomes(reader)
    if min(by_slots, listed) > MOST_OUTCOMES:
        return None
    return SlotBackup(reader) if by_slots < listed else ListedBackup(reader)
