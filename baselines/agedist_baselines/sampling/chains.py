"""Running a policy, with or without memory, on independent chains of speaking times."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from agedist_baselines.sampling.rare_gaps import GapStream, Step, steered, with_fixed_gap
from agedist_baselines.support.divergence import warning_of_divergence
from agedist_env import InputError, Problem
from agedist_env.arrivals import DRAWN_OVERFLOW
from agedist_env.observations import Policy, checked_actions, sent_entries
from agedist_env.support.arrays import Array, Floats, Ints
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
        if isinstance(error, ValueError | IndexError | RuntimeError):
            error.add_note(
                f"The policy was given observations of shape {observations.shape}. If it is for "
                "another buffer, state that as policy.buffer_size, and pass transfer=True."
            )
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


class Snapshot(NamedTuple):
    """Some chains as they stand: the arrays of `Dynamics`, with a row for each chain."""

    buffers: Array
    state: Ints
    counters: Array

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Snapshot":
        return cls(dynamics.buffers.copy(), dynamics.state.copy(), dynamics.counters.copy())

    @classmethod
    def at_start(cls, policy: AnyPolicy, problem: Problem, counters: Sequence[int]) -> "Snapshot":
        """As episodes begin. Chains with the same counter see the same arrivals."""
        dynamics = _dynamics_for(policy, problem, len(counters))
        dynamics.restart(np.arange(len(counters)), counters)
        return cls.of(dynamics)

    @classmethod
    def full(cls, problem: Problem, counters: Sequence[int]) -> "Snapshot":
        """With full buffers, drawn from the source."""
        dynamics = variant_of(problem).speaking_dynamics(problem, len(counters))
        long_gap = problem.buffer_size + DRAWN_OVERFLOW  # with room for a sporadic source's silence
        dynamics.laws = with_fixed_gap(dynamics.laws, long_gap)
        dynamics.restart(np.arange(len(counters)), counters)
        return cls.of(dynamics)

    @classmethod
    def joined(cls, parts: Sequence["Snapshot"]) -> "Snapshot":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @property
    def chains(self) -> int:
        return len(self.counters)

    def take(self, rows: Array | slice) -> "Snapshot":
        return Snapshot(*(array[rows] for array in self))

    def cut(self, lengths: Ints | int) -> "Snapshot":
        """The same chains, before the same arrivals, with only so many of their newest entries."""
        state = self.state.copy()
        state[:, LENGTH] = np.minimum(state[:, LENGTH], lengths)
        return self._replace(state=state)

    def repeated(self, counters: Sequence[int]) -> "Snapshot":
        """These buffers over and over, one for each of some new streams of arrivals."""
        rows = np.arange(len(counters)) % self.chains
        return self.take(rows)._replace(counters=np.array(counters, np.uint64))


def _dynamics_for(policy: AnyPolicy, problem: Problem, chains: int) -> Dynamics:
    """A policy with memory also sees the steps between speaking times, as in its environment."""
    variant = variant_of(problem)
    return (variant.dynamics if has_memory(policy) else variant.speaking_dynamics)(problem, chains)


def _watched(step: Step, watch: Watcher) -> Step:
    def watched_step(entries: Ints) -> Floats:
        outcome = step(entries)
        watch(entries, outcome[AGE])
        return outcome

    return watched_step


class Chains:
    """A policy on some chains, which it gets in one batch at each step.

    Args:
        policy: What acts in every chain. If it has memory, that starts anew.
        problem: Its problem.
        start: Where the chains begin.
        gaps: If given, each chain has the rare gaps of its stream and no others.
        watch: If given, it is told each step's entries and ages, when the next visit is asked for.

    Attributes:
        visits: The observations and the sent entries at each speaking time, without end.
    """

    def __init__(
        self,
        policy: AnyPolicy,
        problem: Problem,
        start: Snapshot,
        gaps: Sequence[GapStream] = (),
        watch: Watcher | None = None,
    ) -> None:
        self._dynamics = dynamics = _dynamics_for(policy, problem, start.chains)
        dynamics.buffers[:], dynamics.state[:], dynamics.counters[:] = start
        by_speaking_times = type(dynamics) is variant_of(problem).speaking_dynamics
        step = steered(dynamics, gaps, by_speaking_times) if gaps else dynamics.step
        if watch:
            step = _watched(step, watch)
        run = _each_step if by_speaking_times else _speaking_steps
        self.visits = run(stepper(policy, start.chains), dynamics, step)

    def snapshot(self) -> Snapshot:
        """Where the chains are now."""
        return Snapshot.of(self._dynamics)

    def after(self, entries: Ints) -> Snapshot:
        """Where they are once the last visit's `entries` are sent. This ends their `visits`."""
        self.visits = iter(())
        self._dynamics.step(entries)
        return self.snapshot()


def draw_counters(generator: np.random.Generator, chains: int) -> list[int]:
    """The starting points of so many independent streams of arrivals."""
    return [draw_counter(generator) for _ in range(chains)]


def visits(
    policy: AnyPolicy, problem: Problem, generator: np.random.Generator, chains: int = CHAINS
) -> Visits:
    """The `visits` of independent chains that start as episodes do."""
    start = Snapshot.at_start(policy, problem, draw_counters(generator, chains))
    return Chains(policy, problem, start).visits
