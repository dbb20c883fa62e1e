"""`replay`: a policy's cost on a recording, beside the least that hindsight allows."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.policies.windows import S3
from agedist_baselines.sampling.chains import AnyPolicy, has_memory
from agedist_baselines.scoring.probes import is_built_in, is_random, require_plain
from agedist_baselines.scoring.replay.hindsight import hindsight_run
from agedist_baselines.scoring.replay.history import Bill, bill_for, history_of, stretch_edges
from agedist_baselines.scoring.replay.runs import repeats, run_with_memory, run_without_memory
from agedist_baselines.support.estimates import Estimate
from agedist_env import InputError, Problem, Trace
from agedist_env.laws.dependence import warn_of_dependent_gaps
from agedist_env.observations import require_policy
from agedist_env.problem import require_problem, resized
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show
from agedist_env.trace import require_trace
from agedist_env.variants import variant_of

RANDOM_RUNS = 10  # of a random policy, for a standard error
_LEAST_REPEATED_STEPS = 200  # by a policy with memory, before it counts as not random
_ROUNDING = 1e-12  # by which two equally good runs may differ


@dataclass(frozen=True)
class Replay:
    """What a policy paid on one recording, with one importance for each slot.

    Attributes:
        cost: distortion + η · excess_age.
        distortion: The importance not delivered by the last speaking slot T, over T.
        excess_age: The mean over speaking times.
        hindsight_cost: The least cost of any sender who knows the whole recording; always exact.
        exact: False for a random policy, whose figures are means over ten runs.
        stderr, age_stderr: The standard errors of those means; 0 when exact.
    """

    cost: float
    distortion: float
    excess_age: float
    hindsight_cost: float
    exact: bool
    stderr: float
    age_stderr: float
    _stretch_costs: Floats = field(repr=False, compare=False)

    @property
    def hindsight_gap(self) -> float:
        """cost / hindsight_cost − 1. Even the best policy has one, since it cannot see ahead."""
        if self.hindsight_cost == 0:
            return math.inf if self.cost else 0.0
        return self.cost / self.hindsight_cost - 1

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"hindsight_gap": self.hindsight_gap}


class Replayer:
    """Replays any number of policies on the same recording and the same importance."""

    def __init__(self, problem: Problem, trace: Trace, seed: int) -> None:
        self.problem = require_problem(problem)
        self.trace = require_trace(trace)
        self.seed = seed
        self._each_slot = variant_of(problem).require_recorded().each_slot
        self._history = history_of(problem, trace, seed)

    @cached_property
    def _best(self) -> Bill:
        return bill_for(self._history, hindsight_run(self._history, self.problem))

    def replay(self, policy: AnyPolicy) -> Replay:
        require_policy(policy)
        return self._result([bill_for(self._history, sent) for sent in self._runs(policy)])

    def to_dict(self, replays: dict[str, Replay]) -> dict[str, Any]:
        """Named replays beside hindsight, each with its part of the cost in every stretch."""

        def row(found: Replay) -> dict[str, Any]:
            return found.to_dict() | {"stretch_costs": found._stretch_costs.tolist()}

        edges = stretch_edges(self._history)
        spoken = np.diff(np.searchsorted(self._history.times, edges))
        return {
            "problem": self.problem.to_dict(),
            "trace": self.trace.to_dict(),
            "seed": self.seed if self.trace.values is None else None,
            "stretches": {"last_slot": edges[1:].tolist(), "speaking_times": spoken.tolist()},
            "hindsight": row(self._result([self._best])),
            "policies": [{"policy": name} | row(found) for name, found in replays.items()],
        }

    def _runs(self, policy: AnyPolicy) -> list[Ints]:
        """The policy's one run, or several if it is random."""
        if isinstance(policy, Strategy):
            policy = policy.for_problem(self.problem)
        arguments = policy, self._seen_by(policy), self._history
        require_plain(*arguments[:2])
        if has_memory(policy):
            run = partial(run_with_memory, *arguments, self._each_slot)
            first = run()
            checks = math.ceil(_LEAST_REPEATED_STEPS / len(first))
            is_fixed = not is_random(run, first, checks)
        else:
            run = partial(run_without_memory, *arguments)
            first = run()
            is_fixed = is_built_in(policy) or repeats(*arguments, first)
        return [first] + [run() for _ in range(0 if is_fixed else RANDOM_RUNS - 1)]

    def _seen_by(self, policy: AnyPolicy) -> Problem:
        """The problem whose observations the policy reads."""
        if trained_on := getattr(policy, "trained_on", None):
            require_replayable("the trained policy", trained_on, self.problem)
            return require_problem(trained_on)
        if not isinstance(policy, Strategy) or self.problem.truncated:
            return self.problem
        size = policy.widened_problem().buffer_size
        if isinstance(policy, S3) and self.trace.values is not None:
            size = max(size, policy.window + self._longest_wait() + 1)
        return resized(self.problem, size)

    def _longest_wait(self) -> int:
        """How far past its window a strategy may find the newest important packet.

        Recorded importance can pause for longer than the problem's source makes likely.
        """
        levels = self._history.levels
        important = np.flatnonzero(levels == len(self.problem.values))
        pauses = np.diff(important, append=len(levels))
        return int(min(pauses.max(initial=0), self.trace.gaps.max(initial=self.trace.times[0])))

    def _result(self, bills: list[Bill]) -> Replay:
        eta = self.problem.eta
        exact = len(bills) == 1
        distortions = np.array([bill.distortion.sum() for bill in bills])
        ages = np.array([bill.excess_age.sum() for bill in bills])
        cost = float(distortions.mean() + eta * ages.mean())
        least = float(self._best.distortion.sum() + eta * self._best.excess_age.sum())
        return Replay(
            cost=least if math.isclose(cost, least, rel_tol=_ROUNDING) else cost,
            distortion=float(distortions.mean()),
            excess_age=float(ages.mean()),
            hindsight_cost=least,
            exact=exact,
            stderr=0.0 if exact else Estimate.of(distortions + eta * ages).stderr,
            age_stderr=0.0 if exact else Estimate.of(ages).stderr,
            _stretch_costs=np.mean([bill.costs(eta) for bill in bills], axis=0),
        )


def require_replayable(owner: str, made_for: Problem, problem: Problem) -> None:
    """Refuse what was made for other levels or another η. It may have been fitted to other data."""
    variant_of(made_for).require_recorded()
    names = ["values", "eta"]
    if problem.truncated and made_for.buffer_size > problem.buffer_size:
        names.append("buffer_size")
    for name in names:
        mine, theirs = getattr(made_for, name), getattr(problem, name)
        if mine != theirs:
            raise InputError(
                f"{owner} is for {name}={show(mine)}, not {show(theirs)}; use its own problem"
            )


def replay(policy: AnyPolicy, problem: Problem, trace: Trace, *, seed: int = 0) -> Replay:
    """Run a policy on a recording, from an empty buffer to its last speaking slot.

    Args:
        policy: As for `evaluate`. One with memory takes a call for each step, and is slower.
        problem: A packet or erasure problem. It gives the levels, η and the buffer.
        trace: The recording. Of its importance the policy sees the nearest level, and pays for
            the recorded number.
        seed: For importance that was not recorded, which is drawn from the problem's source.

    >>> from agedist_baselines import freshest
    >>> found = replay(freshest, Problem(eta=1), Trace([2, 4], [20, 1, 1, 1]))
    >>> found.cost, found.hindsight_cost
    (5.25, 1.0)
    """
    found = Replayer(problem, trace, seed).replay(policy)
    warn_of_dependent_gaps(trace.correlation)
    return found
