"""How good a value function is: its Bellman residual, and its error where the truth is known."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from agedist_baselines.adp.backups import Backup, SlotBackup
from agedist_baselines.adp.prefixes import Prefixes, batches, with_width
from agedist_baselines.adp.preparing import backup_of, reader_of
from agedist_baselines.adp.reading import ValueReader
from agedist_baselines.adp.user_functions import Worth
from agedist_baselines.sampling.chains import visits
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.value_function import greedy
from agedist_env import Problem
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import whole_number

_CHAINS = 32
_SPACING = 4  # speaking times between two buffers of one chain
_LEAST_WARMUP = 100  # speaking times


@dataclass(frozen=True)
class ValueReport:
    """What `value_report` returns: how far W is from Bellman's equation, and from the optimal W.

    Every figure is an estimate from a sample of kept buffers, in the units of the reward, with W
    measured from W(nothing). Each is a root mean square, except for `largest_error`. `print` gives
    a summary.

    Attributes:
        size: That of W itself, for scale.
        bellman_residual: That of W's backup less W, for one speaking time. It is 0 for the optimal
            W. A one-slot residual is multiplied by the mean interspeaking time.
        error: That of W less the optimal W, or None if the solution is not exact.
        largest_error: The largest such difference in the sample, or None likewise.
        buffers: How many kept buffers the sample holds.
        exact_expectation: Whether each backup was computed, and not sampled.

    Example:
        >>> report = adp.value_report(Problem(eta=1), lambda kept: 0 * kept[:, 0], steps=100)
        >>> report.size, report.error > 0
        (0.0, True)
    """

    size: float
    bellman_residual: float
    error: float | None
    largest_error: float | None
    buffers: int
    exact_expectation: bool

    def __str__(self) -> str:
        error = "unknown, since the solution is not exact"
        if self.error is not None:
            error = f"{self.error:.3g} (largest {self.largest_error:.3g})"
        return (
            f"Root mean squares, estimated on {self.buffers:,} kept buffers\n"
            f"W                 {self.size:.3g}\n"
            f"Bellman residual  {self.bellman_residual:.3g}\n"
            f"error             {error}"
        )


def _buffers_met(
    problem: Problem, reader: ValueReader, count: int, generator: np.random.Generator
) -> Ints:
    """Observations that W's greedy policy meets, once it has had time to fill its buffer."""
    read = reader.problem

    def policy(observations: Ints) -> Ints:
        windows = with_width(problem, observations, read.buffer_size)
        actions = Prefixes.kept_by_useful_actions(read, windows)
        totals = np.full((len(windows), read.buffer_size), -np.inf)
        totals[actions.rows, actions.lengths] = actions.rewards() + reader.as_given(actions)
        return greedy(totals, read)

    warmup = _LEAST_WARMUP + int(2 * read.buffer_size / problem.mean_gap)
    end = warmup + _SPACING * -(-count // _CHAINS)
    run = islice(visits(policy, problem, generator, _CHAINS), warmup, end, _SPACING)
    return np.vstack([observations.copy() for observations, _ in run])[:count]


def _squared_residuals(backup: Backup, kept: Prefixes) -> Floats:
    residuals = backup.residuals(kept)
    if isinstance(backup, SlotBackup):
        residuals *= kept.problem.mean_gap
    # The product of two independent estimates has the mean square without their noise.
    return residuals * (residuals if backup.exact else backup.residuals(kept))


def _optimal_values(solution: Solution, observations: Ints, kept: Prefixes) -> Floats:
    """The optimal W of each of `kept`, from what its action costs beyond action 0."""
    advantages = solution.advantages(observations)
    freshest = kept._replace(lengths=np.zeros_like(kept.lengths))
    gain = advantages[kept.rows, 0] - advantages[kept.rows, kept.lengths]
    return np.asarray(gain - (kept.rewards() - freshest.rewards()))


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(max(squares.sum(), 0.0) / max(len(squares), 1)))


def value_report(
    problem: Problem,
    worth: Worth,
    *,
    solution: Solution | None = None,
    max_age: int | None = None,
    steps: int = 2000,
    seed: int = 0,
) -> ValueReport:
    """Measure a value function's Bellman residual, and its error if the exact values are known.

    It runs W's greedy policy, and looks at what each useful action would keep of the buffers that
    the policy meets. Those are the values that decide the policy.

    Args:
        problem: A packet, erasure or sporadic problem.
        worth: W, in any form that `lower_bound` takes.
        solution: What `solve(problem)` returned. By default it is as in `evaluate`.
        max_age: W gets buffers of this many entries, as in `lower_bound`. The residual is that of
            the problem with so short a buffer, and the error is beside the whole problem's values.
        steps: The speaking times to look at.
        seed: For all sampling.

    Returns:
        The report.

    Raises:
        InputError: If an argument is unusable, or W gives the wrong shape or no finite numbers.

    Example:
        >>> problem = Problem(eta=0.5)
        >>> report = adp.value_report(problem, adp.count_age_values(problem))
        >>> report.error < 0.05 * report.size
        True
    """
    steps = whole_number("steps", steps, 1)
    reader = reader_of(problem, worth, max_age)
    generator = generator_for(seed, Purpose.SCORE)
    observations = _buffers_met(problem, reader, steps, generator)
    windows = with_width(problem, observations, reader.problem.buffer_size)
    reader.check(windows)
    backup = backup_of(reader, None, steps, generator)
    best = solution_for(problem, solution)

    values, squared_residuals, errors = [], [], []
    for part in batches(len(windows), problem.buffer_size):
        kept = Prefixes.kept_by_useful_actions(reader.problem, windows[part])
        kept = kept.take(np.flatnonzero(kept.lengths))  # keeping nothing is worth 0 by definition
        values.append(reader.keeping(kept))
        squared_residuals.append(_squared_residuals(backup, kept))
        if best.exact:
            errors.append(values[-1] - _optimal_values(best, observations[part], kept))

    error = largest_error = None
    if best.exact:
        error = _root_mean(np.concatenate(errors) ** 2)
        largest_error = float(np.abs(np.concatenate(errors)).max(initial=0.0))
    return ValueReport(
        size=_root_mean(np.concatenate(values) ** 2),
        bellman_residual=_root_mean(np.concatenate(squared_residuals)),
        error=error,
        largest_error=largest_error,
        buffers=sum(map(len, values)),
        exact_expectation=backup.exact,
    )
