"""Running a policy, with or without memory, on independent chains of speaking times."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, cast

import numpy as np

from agedist_baselines.sampling.rare_gaps import GapStream, Step, steered, with_fixed_gap
from agedist_baselines.sampling.warmup import PAIRS, meeting_time
from agedist_baselines.support.divergence import warning_of_divergence
from agedist_baselines.support.threads import checkpoint
from agedist_env import InputError, Problem
from agedist_env.arrivals import DRAWN_OVERFLOW
from agedist_env.observations import Policy, checked_actions, sent_entries
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import AGE, LENGTH, Dynamics, draw_counter

CHAINS = 128

Visits = Iterator[tuple[Ints, Ints]]
Watcher = Callable[[Ints, Floats], None]


class PolicyWithMemory(Protocol):
    """A policy that is handed back its own state. Row i of every batch is chain i."""

    def initial_state(self, chains: int, /) -> Any: ...

    def __call__(self, observations: Ints, state: Any, /) -> tuple[Any, Any]: ...


AnyPolicy = Policy | PolicyWithMemory


def has_memory(policy: AnyPolicy) -> bool:
    return callable(getattr(policy, "initial_state", None))


class _Stepper:
    """A policy with memory and its present state. Each call is the next step of every chain."""

    def __init__(self, policy: PolicyWithMemory, chains: int) -> None:
        self._policy = policy
        self._state = policy.initial_state(chains)
        self._watch: Callable[[], AbstractContextManager[None]] = warning_of_divergence

    def __call__(self, observations: Ints) -> Any:
        with self._watch():
            answer: Any = self._policy(observations, self._state)
        self._watch = nullcontext  # weights that have diverged show in the first call
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(
                f"the policy has initial_state and returned {show(answer)}; "
                "return the pair (actions, state)"
            )
        actions, self._state = answer
        return actions


@dataclass(frozen=True)
class Trusted:
    """One of our own policies, which leaves its observations as they are and needs no copy."""

    act: Policy

    def __call__(self, observations: Ints) -> Any:
        return self.act(observations)


def stepper(policy: AnyPolicy, chains: int) -> Policy:
    """A plain callable for one run of `chains` chains, which carries the policy's state if any."""
    if not has_memory(policy):
        return cast(Policy, policy)
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; give an instance of it")
    return _Stepper(cast(PolicyWithMemory, policy), chains)


def _answers_each(policy: Policy, questions: Ints, problem: Problem) -> bool:
    """Whether the policy gives one valid action for each of `questions`, asked in turn."""
    try:
        for question in questions:
            checked_actions(np.atleast_1d(policy(question.copy())), 1, problem.buffer_size)
    except Exception:
        return False
    return True


def _batched_form(policy: Policy, observations: Ints, problem: Problem) -> str | None:
    """The code that mends a policy which failed on this batch, if it takes its rows one by one."""
    if isinstance(policy, _Stepper):
        return None
    if _answers_each(policy, observations, problem):
        return "lambda batch: np.array([policy(row) for row in batch])"
    if _answers_each(policy, observations[:, None], problem):
        return "lambda batch: np.hstack([policy(row[None]) for row in batch])"
    return None


def ask(policy: Policy, observations: Ints, problem: Problem) -> Ints:
    """The entries that `policy` sends. It gets a copy, which it may keep or change."""
    try:
        answer = policy(observations if isinstance(policy, Trusted) else observations.copy())
        actions = checked_actions(
            answer, len(observations), problem.buffer_size, "the policy returned"
        )
    except Exception as error:
        if fix := _batched_form(policy, observations, problem):
            raise InputError(
                "the policy takes one observation at a time, and fails on a batch of shape "
                f"{observations.shape} ({error}); give {fix}"
            ) from error
        raise
    return sent_entries(observations, actions, problem)


def _each_step(policy: Policy, dynamics: Dynamics, step: Step) -> Visits:
    while True:
        observations = dynamics.observe()
        entries = ask(policy, observations, dynamics.problem)
        yield observations, entries
        step(entries)


def _speaking_steps(policy: Policy, dynamics: Dynamics, step: Step) -> Visits:
    """The policy sees every step. Chains speak at different steps, so their visits queue up."""
    variant = variant_of(dynamics.problem)
    compact = np.min_scalar_type(int(variant.entry_sizes.max()))
    queues = [deque[tuple[Ints, int]]() for _ in range(dynamics.count)]
    while True:
        while not all(queues):
            observations = dynamics.observe()
            entries = ask(policy, observations, dynamics.problem)
            spoke = variant.spoke(dynamics.info(step(entries)))
            for chain in np.flatnonzero(spoke):
                queues[chain].append((observations[chain].astype(compact), entries[chain]))
        seen, sent = zip(*(queue.popleft() for queue in queues), strict=True)
        yield np.array(seen, np.int64), np.array(sent)


def _start_from(dynamics: Dynamics, counters: Sequence[int], lengths: Sequence[int]) -> None:
    """Begin each row with a full buffer drawn from the source, cut to its newest `lengths`."""
    problem = dynamics.problem
    filled = variant_of(problem).speaking_dynamics(problem, dynamics.count)
    long_gap = problem.buffer_size + DRAWN_OVERFLOW  # leaves room for a sporadic source's silence
    filled.laws = with_fixed_gap(filled.laws, long_gap)
    filled.restart(np.arange(dynamics.count), counters)
    dynamics.buffers[:] = filled.buffers
    dynamics.counters[:] = filled.counters
    dynamics.state[:] = filled.state
    dynamics.state[:, LENGTH] = np.minimum(filled.state[:, LENGTH], lengths)


def _watched(step: Step, watch: Watcher) -> Step:
    def watched_step(entries: Ints) -> Floats:
        outcome = step(entries)
        watch(entries, outcome[AGE])
        return outcome

    return watched_step


def visits_from(
    policy: AnyPolicy,
    problem: Problem,
    counters: Sequence[int],
    gaps: Sequence[GapStream] = (),
    first_lengths: Sequence[int] = (),
    watch: Watcher | None = None,
) -> Visits:
    """`visits` on chains with the random streams `counters`.

    Args:
        policy: What acts in every chain.
        problem: Its problem.
        counters: One for each chain. Chains with the same one see the same arrivals.
        gaps: If given, each chain has the rare gaps of its stream and no others.
        first_lengths: If given, how many entries each chain's first buffer has. Otherwise the
            chains start as episodes do.
        watch: If given, it is told each step's entries and ages, when the next visit is asked for.
    """
    variant = variant_of(problem)
    kind = variant.dynamics if has_memory(policy) else variant.speaking_dynamics
    by_speaking_times = kind is variant.speaking_dynamics
    dynamics = kind(problem, len(counters))
    dynamics.restart(np.arange(len(counters)), counters)
    if first_lengths:
        _start_from(dynamics, counters, first_lengths)
    step = steered(dynamics, gaps, by_speaking_times) if gaps else dynamics.step
    if watch:
        step = _watched(step, watch)
    run = _each_step if by_speaking_times else _speaking_steps
    return run(stepper(policy, len(counters)), dynamics, step)


def visits(
    policy: AnyPolicy, problem: Problem, generator: np.random.Generator, chains: int = CHAINS
) -> Visits:
    """Observations and sent entries at each speaking time of independent chains, without end.

    A policy with memory also sees the steps between speaking times, as in its environment.
    """
    return visits_from(policy, problem, [draw_counter(generator) for _ in range(chains)])


def time_to_forget(
    policy: AnyPolicy,
    problem: Problem,
    limit: int,
    generator: np.random.Generator,
    pairs: int = PAIRS,
) -> int | None:
    """The warm-up that `policy` needs, in speaking times, or None if `limit` is not enough.

    It is the time until its runs from an empty and from a full buffer have met; see `warmup`.
    """
    counters = [draw_counter(generator) for _ in range(pairs)]
    lengths = [1] * pairs + [problem.buffer_size] * pairs
    run = visits_from(policy, problem, counters + counters, first_lengths=lengths)
    met = np.zeros(pairs, bool)  # a random policy's pair may part again, which changes nothing

    def advance(steps: int) -> bool:
        for observations, _ in islice(run, steps):
            checkpoint()
            met[(observations[:pairs] == observations[pairs:]).all(axis=1)] = True
        return bool(met.all())

    return meeting_time(advance, limit)
