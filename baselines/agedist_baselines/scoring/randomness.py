"""Whether a policy uses chance, and whether the rows of one call share it.

Both show only when the same question is asked again. A coin that is tossed once for a whole batch
shows in the number of calls, however many rows they have, so the calls are many and small.
"""

import builtins
import gc
import pickle
import random
import sys
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property, partial
from itertools import cycle, islice
from types import ModuleType
from typing import Any

import numpy as np

from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, has_memory, stepper, visits
from agedist_baselines.sampling.dependence import move_together
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem
from agedist_env.observations import checked_actions, sent_entries
from agedist_env.support.arrays import Array, Ints

LEAST_CALLS = 1024
"""A policy is taken to be deterministic if its answers repeat in this many calls..."""
MOST_CALLS = 2**15
"""...or in this many, if it is seen to draw random numbers."""

_ROUND = 128  # calls with the same question
_QUESTIONS = 8
_ENTRIES_PER_CALL = 2**13
_ROWS = 8, 64  # the fewest and the most of a call
_SEARCHED_OBJECTS = 1500


class Randomness(Enum):
    """What repeated questions have shown."""

    NONE = auto()
    BY_ROW = auto()
    BY_CALL = auto()


def is_random(ask_again: Callable[[], Ints], answers: Ints, times: int = 1) -> bool:
    """Whether a policy that gave these answers gives others when it is asked the same again."""
    return any(not np.array_equal(ask_again(), answers) for _ in range(times))


def asked_buffers(problem: Problem) -> int:
    """In all questions. Each has enough rows to show what they share, and is still quick to ask."""
    return _QUESTIONS * int(np.clip(_ENTRIES_PER_CALL // problem.buffer_size, *_ROWS))


def _nearest_objects(policy: AnyPolicy) -> list[Any]:
    """The policy's attributes, closure and globals, then theirs, and so on; modules left out."""
    found: dict[int, Any] = {id(policy): policy, id(vars(builtins)): None}
    newest: list[Any] = [policy]
    while newest:
        holders, newest = newest, []
        for held in filter(gc.is_tracked, gc.get_referents(*holders)):
            if id(held) not in found and type(held) is not ModuleType:
                found[id(held)] = held
                newest.append(held)
                if len(found) == _SEARCHED_OBJECTS:
                    return list(found.values())
    return list(found.values())


def draws_random_numbers(policy: AnyPolicy, use: Callable[[], object]) -> bool:
    """Whether `use` of the policy moves a global random generator, or one that the policy holds.

    A policy that draws is asked for longer whether it is random. If it has memory, its replay is
    not called exact, and a draw in `initial_state` makes its chains run apart. Each errs on the
    safe side if the draws never change an answer. A policy may also draw where we do not look.

    Each call looks for the generators anew, since a policy may make its own when first asked.
    """
    states: list[Callable[[], object]] = [np.random.get_state, random.getstate]
    if torch := sys.modules.get("torch"):
        states.append(lambda: torch.get_rng_state().numpy())
    kinds = np.random.Generator, np.random.RandomState, random.Random
    states += [partial(pickle.dumps, own) for own in _nearest_objects(policy) if type(own) in kinds]
    before = pickle.dumps([state() for state in states])
    use()
    return pickle.dumps([state() for state in states]) != before


class RandomnessProbe:
    """Asks a policy again and again about buffers that it meets. Nothing is asked until needed.

    Args:
        policy: Any memory starts anew at each call, which also finds a draw in `initial_state`.
        problem: Its problem.
        met: The buffers to ask about, `asked_buffers` in number; by default from a short run.
    """

    def __init__(self, policy: AnyPolicy, problem: Problem, met: Ints | None = None) -> None:
        self._policy = policy
        self._problem = problem
        self._met = met
        self._found: Randomness | None = None

    @cached_property
    def _questions(self) -> list[Ints]:
        if self._met is not None:
            return [np.ascontiguousarray(self._met[at::_QUESTIONS]) for at in range(_QUESTIONS)]
        rows = asked_buffers(self._problem) // _QUESTIONS
        run = visits(self._policy, self._problem, generator_for(0, Purpose.CHOICE), rows)
        return [observations for observations, _ in islice(run, 1, 2 * _QUESTIONS, 2)]

    def _actions(self, observations: Ints, times: int) -> list[Array]:
        """Unchecked, since checking each call would take longer than many a policy does."""
        policy: Any = self._policy
        if has_memory(policy):
            calls = (stepper(policy, len(observations)) for _ in range(times))
        else:
            calls = (policy for _ in range(times))
        return [np.asarray(call(observations.copy())).copy() for call in calls]

    @cached_property
    def _draws(self) -> bool:
        questions = self._questions
        return draws_random_numbers(self._policy, lambda: [self._actions(q, 1) for q in questions])

    def _ask_until_answers_change(self) -> Randomness:
        calls = MOST_CALLS if self._draws else LEAST_CALLS
        for observations in islice(cycle(self._questions), calls // _ROUND):
            actions = self._actions(observations, _ROUND)
            if len({answer.tobytes() for answer in actions}) == 1:
                continue
            # Different actions may still send the same packet.
            rows, size = len(observations), self._problem.buffer_size
            checked = [checked_actions(each, rows, size, "the policy returned") for each in actions]
            asked = np.tile(observations, (_ROUND, 1))
            sent = sent_entries(asked, np.concatenate(checked), self._problem).reshape(_ROUND, rows)
            if (changed := sent != sent[0]).any():
                return Randomness.BY_CALL if move_together(changed) else Randomness.BY_ROW
        return Randomness.NONE

    def randomness(self) -> Randomness:
        if self._found is None:
            self._found = self._ask_until_answers_change()
        return self._found

    def shares_draws(self, simulated_calls: float) -> bool:
        """Whether the rows of a call may share a draw, which so many calls might not show."""
        policy: Any = self._policy
        # A draw at the start would move all chains alike, and leave no trace in time.
        if has_memory(policy) and draws_random_numbers(policy, lambda: stepper(policy, CHAINS)):
            return True
        # A long simulation checks its own calls. More are worth making only if the policy draws.
        is_worth_asking = self._found is not None or simulated_calls < LEAST_CALLS or self._draws
        return is_worth_asking and self.randomness() is Randomness.BY_CALL
