"""`replay`: a policy's cost on a recording, beside the least that hindsight allows."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.policies.windows import S3, unimportant_levels
from agedist_baselines.sampling.chains import AnyPolicy, has_memory
from agedist_baselines.scoring.probes import require_plain
from agedist_baselines.scoring.randomness import (
    LEAST_CALLS,
    MOST_CALLS,
    Randomness,
    draws_random_numbers,
    is_random,
)
from agedist_baselines.scoring.replay.hindsight import hindsight_run
from agedist_baselines.scoring.replay.runs import (
    randomness_along,
    run_call_by_call,
    run_without_memory,
)
from agedist_baselines.scoring.replay.trace_arrays import (
    RunCost,
    cost_of_run,
    packets_by_level,
    stretch_edges,
    trace_arrays,
)
from agedist_baselines.scoring.transfer import (
    USE_TRANSFER,
    acting_problem,
    for_scoring,
    is_deterministic,
    told_of,
)
from agedist_baselines.support import wording
from agedist_baselines.support.diagnosis_wording import receiver_record
from agedist_baselines.theory.receiver_ages import tail_length
from agedist_env import InputError, Problem, Trace
from agedist_env.laws.dependence import warn_of_dependent_gaps
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show
from agedist_env.trace import require_trace
from agedist_env.variants import variant_of

RANDOM_RUNS = 10  # of a random policy, for a standard error
_LEAST_UNUSUAL_RUNS = 9  # that differ from the commonest one
_MOST_RANDOM_STEPS = 8 * MOST_CALLS  # in all runs, when looking for those
_SAME_COST = 1e-12  # rounding may part the costs of two equally good runs by this share
_no_figures = partial(np.zeros, 0)


@dataclass(frozen=True)
class Replay:
    """What `replay` returns: a policy's cost on one recording, and the least cost with hindsight.

    `print` gives a summary.

    Attributes:
        cost: distortion + η·excess_age.
        distortion: The importance that was not delivered by the last speaking slot T, divided by T.
        excess_age: The mean age of the packets sent, in slots.
        hindsight_cost: The least cost of any sender who knows the whole recording; always exact.
        exact: False for a random policy, whose figures are means over ten runs or more.
        stderr: The standard error of `cost`; 0 if `exact`.
        age_stderr: The standard error of `excess_age`; 0 if `exact`.
        average_age: The receiver's age of information, averaged over slots 1 to T. It is 1 in slot
            1, and also in the slot after a packet is delivered as soon as it arrives.
        peak_age: The mean of that age over the speaking times.
        average_age_stderr: The standard error of `average_age`; 0 if `exact`.
        peak_age_stderr: The standard error of `peak_age`; 0 if `exact`.
        age_tail: Entry n is the share of slots 1 to T in which that age is over n. It has an entry
            for each n up to 1,000 or the greatest age, and at most 100,000.
        loss_rates: For each of the problem's `values`, the share of that level's packets that were
            not delivered by slot T. It is NaN for a level that the recording lacks.
        age_tail_stderr: The standard errors of `age_tail`; 0 if `exact`.
        loss_rates_stderr: The standard errors of `loss_rates`; 0 if `exact`.

    Example:
        >>> from agedist_baselines import freshest
        >>> print(replay(freshest, Problem(eta=1), Trace([2, 4], [20, 1, 1, 1])))
        cost         5.25 (exact)
        distortion   5.25 (exact)
        excess age   0 (exact)
        average age  1.5 (exact)
        peak age     2 (exact)
        hindsight    1 (exact); the cost is 425.00% above it
    """

    cost: float
    distortion: float
    excess_age: float
    hindsight_cost: float
    exact: bool
    stderr: float
    age_stderr: float
    _stretch_costs: Floats = field(repr=False, compare=False)
    average_age: float | None = None
    peak_age: float | None = None
    average_age_stderr: float | None = None
    peak_age_stderr: float | None = None
    _eta: float | None = field(default=None, repr=False, compare=False)
    age_tail: Floats = field(default_factory=_no_figures, repr=False, compare=False)
    loss_rates: Floats = field(default_factory=_no_figures, repr=False, compare=False)
    age_tail_stderr: Floats = field(default_factory=_no_figures, repr=False, compare=False)
    loss_rates_stderr: Floats = field(default_factory=_no_figures, repr=False, compare=False)

    @property
    def hindsight_gap(self) -> float:
        """cost / hindsight_cost − 1. Even the best policy has one, since it cannot see ahead."""
        if self.hindsight_cost == 0:
            return math.inf if self.cost else 0.0
        return self.cost / self.hindsight_cost - 1

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | receiver_record(self) | {"hindsight_gap": self.hindsight_gap}

    def __str__(self) -> str:
        lines = wording.averages(self.to_dict(), self.exact, self._eta)
        above = wording.percent(self.hindsight_gap)
        lines["hindsight"] = f"{self.hindsight_cost:.10g} (exact); the cost is {above} above it"
        return wording.aligned(lines)


def _random_runs(run: Callable[[], Ints]) -> list[Ints]:
    """Ten runs, and more if chance is so rare that most of those are alike and show no spread."""
    runs: list[Ints] = []
    alike = Counter[bytes]()
    while len(runs) < RANDOM_RUNS or (
        len(runs) - max(alike.values()) < _LEAST_UNUSUAL_RUNS
        and len(runs) * len(runs[0]) < _MOST_RANDOM_STEPS
    ):
        runs.append(run())
        alike[runs[-1].tobytes()] += 1
    return runs


class Replayer:
    """Replays any number of policies on the same recording and the same importance."""

    def __init__(self, problem: Problem, trace: Trace, seed: int) -> None:
        self.problem = require_problem(problem)
        self.trace = require_trace(trace)
        self.seed = seed
        self._each_slot = variant_of(problem).require_recorded().each_slot
        self._arrays = trace_arrays(problem, trace, seed)

    @cached_property
    def _hindsight(self) -> RunCost:
        return cost_of_run(self._arrays, hindsight_run(self._arrays, self.problem))

    @cached_property
    def _packets(self) -> Floats:
        """By level; NaN where there is none."""
        counts = packets_by_level(self._arrays)
        return np.where(counts > 0, counts, np.nan)

    def replay(self, policy: AnyPolicy, transfer: bool = False) -> Replay:
        """What this policy pays on the recording."""
        policy = told_of(policy, self.problem)
        if not transfer and isinstance(own := getattr(policy, "trained_on", None), Problem):
            # It may have learned on other interspeaking times, which the recording replaces.
            require_replayable("the trained policy", own, self.problem)
            transfer = True
        policy = for_scoring(policy, self.problem, transfer)
        return self._result([cost_of_run(self._arrays, sent) for sent in self._runs(policy)])

    def to_dict(self, replays: dict[str, Replay]) -> dict[str, Any]:
        """Named replays beside hindsight, each with its part of the cost in every stretch."""

        def row(found: Replay) -> dict[str, Any]:
            return found.to_dict() | {"stretch_costs": found._stretch_costs.tolist()}

        edges = stretch_edges(self._arrays)
        spoken = np.diff(np.searchsorted(self._arrays.times, edges))
        return {
            "problem": self.problem.to_dict(),
            "trace": self.trace.to_dict(),
            "seed": self.seed if self.trace.values is None else None,
            "stretches": {"last_slot": edges[1:].tolist(), "speaking_times": spoken.tolist()},
            "hindsight": row(self._result([self._hindsight])),
            "policies": [{"policy": name} | row(found) for name, found in replays.items()],
        }

    def _runs(self, policy: AnyPolicy) -> list[Ints]:
        """The policy's one run, or several if it is random."""
        if isinstance(policy, Strategy):
            policy = policy.for_problem(self.problem)
        observed = self._observed_problem(policy)
        require_plain(policy, observed)
        call_by_call = partial(run_call_by_call, policy, observed, self._arrays)
        if has_memory(policy):
            run = partial(call_by_call, self._each_slot)
            runs: list[Ints] = []
            draws = draws_random_numbers(policy, lambda: runs.append(run()))
            # With one row to a call, no number of repeats would show that its draws never matter.
            repeats = math.ceil(LEAST_CALLS / len(runs[0]))
            return _random_runs(run) if draws or is_random(run, runs[0], repeats) else runs
        run = partial(run_without_memory, policy, observed, self._arrays)
        first = run()
        if is_deterministic(policy):
            return [first]
        match randomness_along(policy, observed, self._arrays, first):
            case Randomness.NONE:
                return [first]
            case Randomness.BY_ROW:
                return _random_runs(run)
            case Randomness.BY_CALL:
                return _random_runs(partial(call_by_call, each_slot=False))

    def _observed_problem(self, policy: AnyPolicy) -> Problem:
        """The `acting_problem`, with a buffer that is long enough for this recording."""
        acting = acting_problem(policy, self.problem)
        if not isinstance(policy, S3) or self.trace.values is None or self.problem.truncated:
            return acting
        reach = policy.window + self._longest_wait(policy) + 1
        return resized(acting, max(acting.buffer_size, reach))

    def _longest_wait(self, strategy: S3) -> int:
        """How far past its window a strategy may find the newest important packet.

        Recorded importance can pause for longer than the problem's source makes likely.
        """
        levels = self._arrays.levels
        important = np.flatnonzero(levels > unimportant_levels(strategy))
        pauses = np.diff(important, append=len(levels))
        return int(min(pauses.max(initial=0), self.trace.gaps.max(initial=self.trace.times[0])))

    def _result(self, run_costs: list[RunCost]) -> Replay:
        """The mean of one policy's runs, beside hindsight."""
        eta = self.problem.eta
        exact = len(run_costs) == 1
        distortions = np.array([run.distortion.sum() for run in run_costs])
        ages = np.array([run.excess_age.sum() for run in run_costs])
        average_ages = np.array([run.average_age for run in run_costs])
        peak_ages = np.array([run.peak_age for run in run_costs])

        def stderr(by_run: Floats) -> Floats:
            return np.asarray(by_run.std(axis=0, ddof=0 if exact else 1) / math.sqrt(len(by_run)))

        length = tail_length(max(len(run.age_tail) for run in run_costs))
        tails = np.array(
            [np.pad(run.age_tail, (0, length - len(run.age_tail))) for run in run_costs]
        )
        losses = 1 - np.array([run.delivered for run in run_costs]) / self._packets
        cost = float(distortions.mean() + eta * ages.mean())
        least = float(self._hindsight.distortion.sum() + eta * self._hindsight.excess_age.sum())
        return Replay(
            cost=least if math.isclose(cost, least, rel_tol=_SAME_COST) else cost,
            distortion=float(distortions.mean()),
            excess_age=float(ages.mean()),
            hindsight_cost=least,
            exact=exact,
            stderr=float(stderr(distortions + eta * ages)),
            age_stderr=float(stderr(ages)),
            average_age=float(average_ages.mean()),
            peak_age=float(peak_ages.mean()),
            average_age_stderr=float(stderr(average_ages)),
            peak_age_stderr=float(stderr(peak_ages)),
            _eta=eta,
            age_tail=tails.mean(axis=0),
            loss_rates=losses.mean(axis=0),
            age_tail_stderr=stderr(tails),
            loss_rates_stderr=stderr(losses),
            _stretch_costs=np.mean([run.by_stretch(eta) for run in run_costs], axis=0),
        )


def require_replayable(owner: str, made_for: Problem, problem: Problem) -> None:
    """Refuse what was made for other levels or another η. It may have been fitted to other data."""
    variant_of(made_for).require_recorded()
    names = ["values", "eta"]
    if problem.truncated and made_for.buffer_size > problem.buffer_size:
        names.append("buffer_size")
    for name in names:
        found = getattr(made_for, name)
        wanted = getattr(problem, name)
        if found != wanted:
            raise InputError(
                f"{owner} is for {name}={show(found)}, not {show(wanted)}; {USE_TRANSFER}"
            )


def replay(
    policy: AnyPolicy, problem: Problem, trace: Trace, *, seed: int = 0, transfer: bool = False
) -> Replay:
    """Run a policy on a recording, from an empty buffer to its last speaking slot.

    Args:
        policy: As for `evaluate`. One with memory takes a call for each step, and is slower.
        problem: A packet or erasure problem. It gives the levels, η and the buffer.
        trace: The recording. Of its importance the policy sees the nearest level, and pays for
            the recorded number.
        seed: For importance that was not recorded, which is drawn from the problem's source. The
            recording may then have up to 10⁹ slots.
        transfer: Whether the policy may be one for other values, another η or another buffer, as
            for `evaluate`.

    Returns:
        The policy's cost on this recording, and the least cost that hindsight allows.

    Raises:
        InputError: If the problem is of another variant, the policy was trained for other levels
            or another η, or it returns something other than one action for each buffer.

    Example:
        The sender speaks in slots 2 and 4, and only the packet of slot 1 is important.

        >>> from agedist_baselines import freshest
        >>> found = replay(freshest, Problem(eta=1), Trace([2, 4], [20, 1, 1, 1]))
        >>> found.cost, found.hindsight_cost
        (5.25, 1.0)
    """
    found = Replayer(problem, trace, seed).replay(policy, transfer)
    warn_of_dependent_gaps(trace.correlation)
    return found
