"""Which problem a policy was made for, and letting it act in another.

A policy's buffer is part of the policy. If it were given a shorter one, the packets that it waits
to send would be dropped, and the score would be that of another policy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.fitted import FittedValues
from agedist_baselines.policies.line import Line
from agedist_baselines.policies.strategies import STRATEGIES, Strategy, freshest
from agedist_baselines.sampling.chains import AnyPolicy, has_memory
from agedist_baselines.solving.discounted import DiscountedSolution
from agedist_baselines.solving.solution import Solution
from agedist_env import InputError, Problem
from agedist_env.observations import checked_actions, require_policy
from agedist_env.problem import MAX_BUFFER_SIZE, require_problem, require_same_problem, resized
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

USE_TRANSFER = "use its own problem, or pass transfer=True (--transfer) to score it on this one"


def owner_of(
    policy: AnyPolicy,
) -> Solution | DiscountedSolution | BuiltInValues | FittedValues | None:
    """The solution or the fit whose `policy` this is."""
    owner = getattr(policy, "__self__", None)
    is_ours = isinstance(owner, Solution | DiscountedSolution | BuiltInValues | FittedValues)
    return owner if is_ours and policy == owner.policy else None  # type: ignore[union-attr]


def made_for(policy: AnyPolicy) -> Problem | None:
    """The problem whose observations a policy takes, if it says. A strategy takes any."""
    if owner := owner_of(policy):
        return owner.problem
    declared = getattr(policy, "trained_on", None) or getattr(policy, "_made_for", None)
    return declared if isinstance(declared, Problem) else None


@dataclass(frozen=True)
class Transferred:
    """`policy`, shown any observations as it would see them with a buffer of its own.

    Attributes:
        seen: The problem to act in, with the policy's buffer.
    """

    policy: Any
    seen: Problem

    @property
    def buffer_size(self) -> int:
        return self.seen.buffer_size

    def _step(self, observations: Ints, *state: Any) -> Any:
        variant = variant_of(self.seen)
        given = variant.buffers(observations).shape[1]
        if given < self.buffer_size:  # the problem is truncated, so the older entries are empty
            observations = np.insert(observations, [given] * (self.buffer_size - given), 0, axis=1)
        return self.policy(np.ascontiguousarray(variant.nearest_entries(observations)), *state)

    def _entries(self, actions: Any, observations: Ints) -> Ints:
        checked = checked_actions(
            actions, len(observations), self.buffer_size, "the policy returned"
        )
        oldest: int = variant_of(self.seen).buffers(observations).shape[1] - 1
        return np.asarray(np.minimum(checked, oldest))


class _WithoutMemory(Transferred):
    def __call__(self, observations: Ints) -> Ints:
        return self._entries(self._step(observations), observations)


class _WithMemory(Transferred):
    def initial_state(self, chains: int) -> Any:
        return self.policy.initial_state(chains)

    def __call__(self, observations: Ints, state: Any) -> Any:
        answer = self._step(observations, state)
        if not isinstance(answer, tuple) or len(answer) != 2:
            return answer  # for the caller to refuse
        return self._entries(answer[0], observations), answer[1]


def unwrapped(policy: AnyPolicy) -> AnyPolicy:
    inner: AnyPolicy = policy.policy if isinstance(policy, Transferred) else policy
    return inner


def is_built_in(policy: AnyPolicy) -> bool:
    """Whether it is one of ours, and so deterministic, without memory, and safe in threads."""
    policy = unwrapped(policy)
    return (
        policy is freshest
        or type(policy) in STRATEGIES.values()
        or isinstance(owner_of(policy), Solution | DiscountedSolution | BuiltInValues)
    )


def is_deterministic(policy: AnyPolicy) -> bool:
    """Whether that is known without asking it. Our agents' policies declare it."""
    return is_built_in(policy) or getattr(unwrapped(policy), "_is_deterministic", False)


def require_same_meaning(own: Problem, problem: Problem) -> None:
    def shape(of: Problem) -> str:
        size = f"{of.bits} bits" if of.bits else f"{len(of.values)} levels"
        return f"the {of.variant} variant with {size}"

    if variant_of(own).entry_meaning != variant_of(problem).entry_meaning:
        raise InputError(
            f"the policy is for {shape(own)}, and this is {shape(problem)}, whose observations "
            "mean something else; transfer it to a problem like its own"
        )


def transferred(policy: AnyPolicy, problem: Problem) -> AnyPolicy:
    """The same policy, with its own buffer, as one that can be scored on `problem`."""
    own = policy.problem if isinstance(policy, Strategy) else made_for(policy)
    if own:
        require_same_meaning(own, problem)
    # These act alike on any problem, and keep their closed forms. A line's limits follow values.
    acts_alike = type(policy) in STRATEGIES.values() and not isinstance(policy, Line)
    if policy is freshest or acts_alike or own == problem:
        return policy
    if isinstance(policy, Strategy):
        size = policy.buffer_size
    elif own:
        size = own.buffer_size
    elif hasattr(policy, "buffer_size"):
        size = whole_number("the policy's buffer_size", policy.buffer_size, 1, MAX_BUFFER_SIZE)
    else:
        raise InputError(
            "transfer=True lets a policy keep its own buffer, and this one does not say how long "
            "that is; set policy.buffer_size = K, for the K of the observations that it takes"
        )
    return with_buffer(policy, problem, size)


def states_buffer(policy: AnyPolicy) -> bool:
    """Whether `transferred` can tell how long the policy's buffer is."""
    return policy is freshest or hasattr(policy, "buffer_size") or made_for(policy) is not None


def with_buffer(policy: AnyPolicy, problem: Problem, size: int) -> AnyPolicy:
    """A policy whose observations have a buffer of this size, as it acts on `problem`."""
    kind = _WithMemory if has_memory(policy) else _WithoutMemory
    return kind(policy, resized(problem, size))


def told_of(policy: AnyPolicy, problem: Problem) -> AnyPolicy:
    """A policy that was trained on a list, as it acts on `problem`. Any other stays as it is."""
    on_problem = getattr(policy, "_for_problem", None)
    return on_problem(problem) if on_problem else policy


def for_scoring(policy: AnyPolicy, problem: Problem, transfer: bool) -> AnyPolicy:
    """A policy that suits `problem`, or an error that names the fix."""
    require_policy(policy)
    policy = told_of(policy, require_problem(problem))
    if transfer:
        return transferred(policy, problem)
    own = made_for(policy)
    # One that was not trained may be tried on any problem whose observations it can read.
    if own and (hasattr(policy, "trained_on") or own.buffer_size != problem.buffer_size):
        kind = "the trained policy" if hasattr(policy, "trained_on") else "the policy"
        require_same_problem(kind, own, problem, USE_TRANSFER)
    return policy


def acting_problem(policy: AnyPolicy, problem: Problem) -> Problem:
    """`problem` with all the buffer that the policy can use, unless it is truncated."""
    if isinstance(policy, Strategy) and not problem.truncated:
        return policy.for_problem(problem).widened_problem()
    if not isinstance(policy, Transferred):
        return problem
    if policy.buffer_size > problem.buffer_size:
        return problem if problem.truncated else policy.seen
    # A packet of several entries would take in some that the policy's shorter buffer has dropped.
    return policy.seen if variant_of(problem).packet_entries > 1 else problem
