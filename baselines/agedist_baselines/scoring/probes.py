"""Finding out that a plain callable is no policy of each observation alone.

Such a callable would give a score without an error, and a wrong one.
"""

from inspect import signature
from itertools import islice
from typing import cast

import numpy as np

from agedist_baselines.adp import CountAgeValues
from agedist_baselines.policies.line import Line
from agedist_baselines.policies.strategies import STRATEGIES, freshest
from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, ask, has_memory, visits
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import InputError, Problem
from agedist_env.observations import Policy
from agedist_env.support.arrays import Ints

_GROWING_STEPS = 3  # of sending the oldest packet, which gives buffers of many lengths
_ROUNDS = 20  # so that one coin passes for a rule twice running once in millions
_SETTLING_ROUNDS = 8  # in which a stack of frames fills up
_DISTINCT_ROWS = (128, 32, 16, 8)  # in batches that differ in their order and their statistics
_ROUNDING_SHARE = 0.05  # of answers, which a network's rounding may tip when their rows move

_DECLARE_IT = (
    "give it a method initial_state(chains), and have policy(observations, state) return "
    "(actions, state)"
)


def _questions(problem: Problem) -> tuple[Ints, Ints]:
    """Two batches of buffers that the problem can produce."""

    def oldest(observations: Ints) -> Ints:
        return np.full(len(observations), problem.buffer_size - 1)

    run = visits(oldest, problem, generator_for(0, Purpose.CHOICE))
    batches = [observations for observations, _ in islice(run, _GROWING_STEPS)]
    mixed = np.stack(batches, axis=1).reshape(-1, batches[0].shape[1])
    return mixed[:CHAINS], mixed[CHAINS : 2 * CHAINS]


def _steady_answers(policy: Policy, problem: Problem, *batches: Ints) -> Ints | None:
    """The answers to these batches, asked round and round, unless they go on changing."""
    rounds = np.array([[ask(policy, batch, problem) for batch in batches] for _ in range(_ROUNDS)])
    last: Ints = rounds[-1]
    return last if (rounds[_SETTLING_ROUNDS:] == last).all() else None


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
            f"if it has memory, {_DECLARE_IT}"
        ) from None


def _require_no_past(policy: Policy, problem: Problem, first: Ints, second: Ints) -> None:
    others = [second] * _SETTLING_ROUNDS
    answers = [ask(policy, batch, problem) for batch in (first, *others, first)]
    if np.array_equal(answers[0], answers[-1]) and np.array_equal(answers[1], answers[-2]):
        return
    repeated = _steady_answers(policy, problem, first)
    alternated = _steady_answers(policy, problem, first, *others)
    if repeated is not None and alternated is not None and (repeated[0] != alternated[0]).any():
        raise InputError(f"the policy remembers earlier calls; {_DECLARE_IT}")


def _require_any_size(policy: Policy, problem: Problem, batch: Ints) -> None:
    try:
        ask(policy, batch[1:], problem)
    except Exception as error:
        raise InputError(
            f"the policy fails when the batch changes its size ({error}); let it take any number "
            f"of rows, or if it remembers each row, {_DECLARE_IT}"
        ) from error


def _require_separate_rows(policy: Policy, problem: Problem, batch: Ints) -> None:
    generator, answers = generator_for(0, Purpose.CHOICE), ask(policy, batch, problem)
    for distinct in _DISTINCT_ROWS:
        rows = generator.choice(generator.permutation(len(batch))[:distinct], len(batch))
        if np.array_equal(ask(policy, batch[rows], problem), answers[rows]):
            continue
        steady = _steady_answers(policy, problem, batch, batch[rows])
        if steady is None:  # it is random
            return
        if (steady[0, rows] != steady[1]).mean() > _ROUNDING_SHARE:
            raise InputError(
                "the policy's action for an observation depends on the other rows of its batch; "
                "work along axis 1, or if it takes one observation at a time, give "
                "lambda batch: np.array([policy(row) for row in batch])"
            )


def is_built_in(policy: AnyPolicy) -> bool:
    """Such a policy depends on each observation alone, and bears being called from threads."""
    owner = getattr(policy, "__self__", None)
    return (
        policy is freshest
        or type(policy) in (*STRATEGIES.values(), Line)
        or isinstance(owner, Solution | CountAgeValues)
    )


def require_plain(given: AnyPolicy, problem: Problem) -> None:
    """Refuse a callable whose answers depend, and not by chance, on earlier calls or other rows."""
    if has_memory(given) or is_built_in(given):
        return
    policy = cast(Policy, given)
    _require_one_argument(policy)
    first, second = _questions(problem)
    _require_no_past(policy, problem, first, second)
    _require_any_size(policy, problem, first)
    _require_separate_rows(policy, problem, first)
