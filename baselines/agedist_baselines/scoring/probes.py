"""Trying a policy out, to learn what kind it is.

A plain callable is taken to be a function of each observation alone, perhaps with chance. One that
secretly remembers earlier calls, or mixes the rows of its batch, would be given a wrong score
without any error. So it is asked some test questions first, and refused if it fails them.
"""

from inspect import signature
from itertools import islice
from typing import cast

import numpy as np

from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, ask, has_memory, visits
from agedist_baselines.scoring.randomness import is_random
from agedist_baselines.scoring.transfer import is_built_in, unwrapped
from agedist_baselines.support.divergence import warning_of_divergence
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import InputError, Problem
from agedist_env.observations import Policy
from agedist_env.support.arrays import Ints

_GROWING_STEPS = 3  # of sending the oldest packet, which gives buffers of many lengths
_SETTLING_ROUNDS = 8  # in which a stack of frames fills up
_REPEATS = 11  # after those: a coin toss passes two such tests once in millions
_DISTINCT_ROWS = (128, 32, 16, 8)  # in batches that differ in their order and their statistics
_TIPPED_SHARE = 0.05  # of answers, which a network's rounding may change when their rows move

_DECLARE_MEMORY = (
    "give it a method initial_state(chains), and have policy(observations, state) return "
    "(actions, state)"
)


def _test_batches(problem: Problem) -> tuple[Ints, Ints]:
    """Two batches of buffers that the problem can produce."""

    def send_oldest(observations: Ints) -> Ints:
        return np.full(len(observations), problem.buffer_size - 1)

    run = visits(send_oldest, problem, generator_for(0, Purpose.CHOICE))
    batches = [observations for observations, _ in islice(run, _GROWING_STEPS)]
    mixed = np.stack(batches, axis=1).reshape(-1, batches[0].shape[1])
    return mixed[:CHAINS], mixed[CHAINS : 2 * CHAINS]


def _settled_answers(policy: Policy, problem: Problem, *batches: Ints) -> Ints | None:
    """The answers to these batches when asked round and round, or None if the policy is random."""

    def ask_round() -> Ints:
        return np.array([ask(policy, batch, problem) for batch in batches])

    for _ in range(_SETTLING_ROUNDS):
        ask_round()
    answers = ask_round()
    return None if is_random(ask_round, answers, _REPEATS) else answers


def _require_one_argument(policy: Policy) -> None:
    try:
        parameters = signature(policy)
    except (TypeError, ValueError):  # compiled code may have none to show
        return
    try:
        parameters.bind(None)
    except TypeError as error:
        raise InputError(
            f"the policy cannot be called with observations alone ({error}); "
            f"if it has memory, {_DECLARE_MEMORY}"
        ) from None


def _require_no_memory(policy: Policy, problem: Problem, first: Ints, second: Ints) -> None:
    """Refuse a policy whose answer to `first` depends on having seen `second` before it."""
    others = [second] * _SETTLING_ROUNDS
    answers = [ask(policy, batch, problem) for batch in (first, *others, first)]
    if np.array_equal(answers[0], answers[-1]) and np.array_equal(answers[1], answers[-2]):
        return
    after_itself = _settled_answers(policy, problem, first)
    after_others = _settled_answers(policy, problem, first, *others)
    if after_itself is None or after_others is None:
        return
    if not np.array_equal(after_itself[0], after_others[0]):
        raise InputError(f"the policy remembers earlier calls; {_DECLARE_MEMORY}")


def _require_any_size(policy: Policy, problem: Problem, batch: Ints) -> None:
    try:
        ask(policy, batch[1:], problem)
    except Exception as error:
        raise InputError(
            f"the policy fails when the batch changes its size ({error}); let it take any number "
            f"of rows, or if it remembers each row, {_DECLARE_MEMORY}"
        ) from error


def _require_separate_rows(policy: Policy, problem: Problem, batch: Ints) -> None:
    """Refuse a policy whose answer for a row changes when the rows are shuffled or repeated."""
    generator = generator_for(0, Purpose.CHOICE)
    answers = ask(policy, batch, problem)
    for distinct in _DISTINCT_ROWS:
        rows = generator.choice(generator.permutation(len(batch))[:distinct], len(batch))
        if np.array_equal(ask(policy, batch[rows], problem), answers[rows]):
            continue
        settled = _settled_answers(policy, problem, batch, batch[rows])
        if settled is None:
            return
        in_place, moved = settled
        if (in_place[rows] != moved).mean() > _TIPPED_SHARE:
            raise InputError(
                "the policy's action for an observation depends on the other rows of its batch; "
                "work along axis 1, or if it takes one observation at a time, give "
                "lambda batch: np.array([policy(row) for row in batch])"
            )


def require_plain(given: AnyPolicy, problem: Problem) -> None:
    """Refuse a callable whose answers depend, and not by chance, on earlier calls or other rows."""
    if has_memory(given) or is_built_in(given):
        return
    policy = cast(Policy, given)
    _require_one_argument(cast(Policy, unwrapped(policy)))
    first, second = _test_batches(problem)
    _require_no_memory(policy, problem, first, second)
    with warning_of_divergence():
        _require_any_size(policy, problem, first)
    _require_separate_rows(policy, problem, first)
