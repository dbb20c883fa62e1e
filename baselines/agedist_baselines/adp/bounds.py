"""A lower bound on J* from the user's own value function."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agedist_baselines.adp.backups import Backup, SlotBackup
from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.penalties import penalty_of
from agedist_baselines.adp.prefixes import BATCH_ENTRIES, Prefixes, require_packets, windows_at
from agedist_baselines.adp.preparing import backup_of, reader_of
from agedist_baselines.adp.user_functions import Worth
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.paths import Envelope, Path
from agedist_baselines.sampling.rare_gaps import GapStream
from agedist_baselines.sampling.relaxation import relax
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.value_function import cost_unit, rare_event_cost
from agedist_env import InputError, Problem
from agedist_env.arrivals import laws_of
from agedist_env.problem import require_same_problem, useful_size
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import finite_number, whole_number

_PILOT_BUFFERS = 256
_PILOT_SPACING = 32  # speaking times between two of them
_MOST_LISTED = 2**14  # buffers
_FORECAST_ROUNDS = 200
_FORECAST_TOLERANCE = 1e-9  # in units of v_max/μ
_SAMPLED_FORECAST_ROUNDS = 8
_SAMPLED_FORECAST_COPIES = 64
_NUMERICAL_ERROR = 1e-9  # of E[V]: what floating point and an exact solver's tolerance may add


@dataclass(frozen=True)
class Bound:
    """A lower bound on J*, as `lower_bound` returns it.

    Attributes:
        lower: J* is at least this, with probability `confidence`.
        estimate: The sample mean behind `lower`. It is no bound itself. With more steps, `lower`
            comes up to it; only a better W raises it much.
        stderr: The standard error of `estimate`.
        confidence: The one-sided confidence of `lower`.
        exact_expectation: Whether the penalty's expectations were computed, and not sampled. The
            bound holds either way.

    Example:
        >>> problem = Problem(eta=1)
        >>> bound = adp.lower_bound(problem, adp.count_age_values(problem))
        >>> bound.lower < bound.estimate
        True
    """

    lower: float
    estimate: float
    stderr: float
    confidence: float
    exact_expectation: bool = True


def _pilot_buffers(
    problem: Problem, read: Problem, burn_in: int, generator: np.random.Generator
) -> Ints:
    """Observations of `read`: the longest that a good sender could hold at some speaking times."""
    path = Path(problem, laws_of(problem), useful_size(problem), generator)
    gaps = GapStream(problem.gap_law, generator)
    path.skip(gaps, burn_in)
    buffers = []
    for _ in range(min(_PILOT_BUFFERS, max(16, 4 * BATCH_ENTRIES // read.buffer_size))):
        steps = path.walk(gaps.draw(_PILOT_SPACING))
        last = steps.starts[-1:], steps.lengths[-1:], steps.silences[-1:]
        buffers.append(windows_at(read, steps.entries, *last))
    return np.vstack(buffers)


def _remove_forecasts(backup: Backup) -> None:
    """Take off W what the freshest level of a Markov source says about later arrivals.

    That forecast is worth the same under every action. But W cannot see the level when nothing is
    kept, so a W that holds it seems to favour or to shun action 0. For each level, find the amount
    that makes W satisfy Bellman's equation on the buffer of that one packet.
    """
    reader = backup.reader
    problem = reader.problem
    count = len(problem.values)
    copies = 1 if backup.exact else _SAMPLED_FORECAST_COPIES
    windows = np.zeros((copies * count, problem.buffer_size), np.int64)
    windows[:, 0] = np.tile(1 + np.arange(count), copies)
    single = Prefixes.of_length(problem, windows, 1)
    reader.forecasts[1:] = reader.keeping(single)[:count]
    for _ in range(_FORECAST_ROUNDS if backup.exact else _SAMPLED_FORECAST_ROUNDS):
        residuals = backup.residuals(single).reshape(copies, count).mean(axis=0)
        reader.forecasts[1:] -= residuals
        if np.abs(residuals).max() < _FORECAST_TOLERANCE * cost_unit(problem):
            break


def _certain_bound(problem: Problem, backup: Backup, base_cost: float) -> float:
    """Bellman's bound from W's largest residual over all buffers; −∞ unless those can be listed.

    No event is unseen here, so this is J* itself for the optimal W.
    """
    reader = backup.reader
    read = reader.problem
    kind = baselines_of(read).model()
    by_slots = isinstance(backup, SlotBackup)
    waits = read.gap_law.longest if by_slots and reader.reads_waited else 1
    reads_all = read.buffer_size == useful_size(problem)
    if not backup.exact or not reads_all or kind.count_buffers(read) * waits > _MOST_LISTED:
        return -math.inf
    model = kind(read)
    windows = np.tile(model.observations(np.arange(model.count)), (waits, 1))
    held = Prefixes.of_length(read, windows, read.buffer_size)
    if isinstance(backup, SlotBackup):
        waited = np.arange(len(windows)) // model.count
        residuals = problem.mean_gap * backup.slot_residuals(held, waited)
    else:
        residuals = backup.residuals(held)
    return base_cost - float(residuals.max(initial=0.0))  # keeping nothing has no residual


def lower_bound(
    problem: Problem,
    worth: Worth,
    *,
    max_age: int | None = None,
    steps: int = 16_000,
    samples: int | None = None,
    confidence: float = 0.99,
    seed: int = 0,
) -> Bound:
    """Turn any value function into a lower bound on J*, by path relaxation.

    The bound holds for any W. It is the tighter the closer W is to the optimal one, and for that
    one its `estimate` is J*. A constant in W has no effect on it, and nor has a Markov source's
    forecast: a term that depends only on the freshest level. Beyond those, W is clipped to the
    range of the optimal one: from 0 to the value of the packets kept, over μ.

    If the expectation is exact and there are at most 16,384 buffers, W's largest Bellman residual
    gives a bound that is certain. `lower` is then the higher of the two.

    Args:
        problem: A packet, erasure or sporadic problem.
        worth: W. It may be a function or a torch module from a batch of kept buffers to their
            values, a `PerPacket`, or what one of this package's fits returned.
        max_age: W gets buffers of this many entries, and older packets count for nothing. By
            default it is the `max_age` of `FittedValues`, and else K.
        steps: The speaking times to sample, in all.
        samples: By default the expected next value is exact wherever that needs at most 256
            outcomes for each speaking time, and else estimated from 8 draws. Give a number to use
            so many draws instead. With long interspeaking times that is quicker, and can be
            tighter.
        confidence: The one-sided confidence of the bound.
        seed: For all sampling.

    Returns:
        The bound, with the estimate behind it.

    Raises:
        InputError: If an argument is unusable, or W gives the wrong shape or no finite numbers.
            Also if W is random, or mixes the rows of its batch.

    Example:
        >>> problem = Problem(eta=1)  # J* = 4.678
        >>> bound = adp.lower_bound(problem, lambda kept: (kept == 2).sum(axis=1), steps=4000)
        >>> 4.3 < bound.lower < 4.678
        True
    """
    if not 0.5 <= finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence}; give a number from 0.5 to below 1")
    steps = whole_number("steps", steps, 1)
    generator = generator_for(seed, Purpose.LOWER_BOUND)
    burn_in = Envelope.survey(require_packets(problem), Budget(1.0, 0.0), generator).burn_in
    rounding = _NUMERICAL_ERROR * problem.mean_value

    if isinstance(worth, BuiltInValues):
        require_same_problem("the value function", worth.problem, problem)
        penalty = replace(Penalty.of(worth.table), sent_below=None)
        found = relax(penalty, steps, burn_in, generator).lower
        lower = found.mean - found.margin(confidence)
        return Bound(lower - rounding, found.mean, found.stderr, confidence)

    reader = reader_of(problem, worth, max_age)
    pilot = _pilot_buffers(problem, reader.problem, burn_in, generator)
    reader.require_function(pilot)
    reader.check(pilot)
    backup = backup_of(reader, samples, steps, generator)
    if problem.transition is not None:
        _remove_forecasts(backup)
    reader.clips = True
    reader.largest_drop = 0.0
    penalty, base_stderr = penalty_of(problem, backup)
    # The user's function may not bear being called from two threads.
    found = relax(penalty, steps, burn_in, generator, threads=False).lower

    # Where W has a rare dip, the penalty charges for its expectation at many steps, and pays that
    # back only when the dip comes. A sample in which it never came is too high, and looks precise.
    # But each such charge is from a backup that has read the dip, so its depth is known.
    found = replace(
        found,
        stderr=math.hypot(found.stderr, base_stderr),
        resolution=found.resolution * (1 + reader.largest_drop / rare_event_cost(problem)),
    )
    lower = max(
        found.mean - found.margin(confidence), _certain_bound(problem, backup, penalty.base_cost)
    )
    return Bound(lower - rounding, found.mean, found.stderr, confidence, backup.exact)
