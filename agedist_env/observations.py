"""Batches of observations and actions, of any variant: their one-hot form, masks and checks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agedist_env.problem import Problem, require_problem
from agedist_env.support.arrays import Array, Bools, Ints
from agedist_env.support.errors import InputError, one_of, show
from agedist_env.variants import variant_of

Policy = Callable[[Ints], Any]
"""A callable from a batch of default observations to a batch of actions."""

MASKS = ("present", "useful")


def require_policy(policy: Any) -> None:
    if not callable(policy):
        raise InputError(f"policy is {show(policy)}; give a callable from observations to actions")


def encode_one_hot(observations: Ints, sizes: Ints) -> Array:
    """Flat float32 one-hot rows, laid out as `gymnasium.spaces.flatten` does."""
    ends = np.cumsum(sizes)
    encoded = np.zeros((len(observations), ends[-1]), np.float32)
    encoded[np.arange(len(observations))[:, None], observations + (ends - sizes)] = 1
    return encoded


def one_hot(observations: Any, problem: Problem) -> Array:
    """Encode observations as one-hot vectors, as `observation="onehot"` does.

    Use it to score an agent that was trained on that form, since `evaluate` passes the default one.

    Args:
        observations: A batch of default observations, of shape (n, K), or a single one.
        problem: The problem that they come from.

    Returns:
        A float32 row for each observation. With L levels, each entry becomes L + 1 numbers.

    Raises:
        InputError: If the problem cannot produce these observations.

    Example:
        >>> one_hot([2, 0], Problem(eta=2)).tolist()  # an important packet, and an empty slot
        [0.0, 0.0, 1.0, 1.0, 0.0, 0.0]
    """
    array = np.asarray(observations)
    batch = checked_observations(
        array[None] if array.ndim == 1 else array, require_problem(problem)
    )
    encoded = encode_one_hot(batch, variant_of(problem).entry_sizes)
    return encoded.reshape(*array.shape[:-1], encoded.shape[1])


def action_masks(observations: Ints, problem: Problem, mask: str = "present") -> Bools:
    """Say which actions are allowed in each of a batch of observations.

    Args:
        observations: An integer array of shape (n, K).
        problem: The problem that they come from.
        mask: "present" allows every packet in the buffer. "useful" allows only those that an
            optimal policy may pick: the freshest, and any that is younger than its value's entry
            in `Problem.age_limits`. For headerless packets, it allows the actions that fill one.

    Returns:
        Booleans of shape (n, K). Action 0 is always open.

    Raises:
        InputError: If `mask` is neither of the two.

    Example:
        >>> action_masks([[1, 1, 2, 0]], Problem(eta=1)).tolist()
        [[True, True, True, False]]
        >>> action_masks([[1, 1, 2, 0]], Problem(eta=1), "useful").tolist()
        [[True, False, True, False]]
    """
    buffers = np.asarray(observations)[:, : problem.buffer_size]
    useful = one_of("mask", mask, MASKS) == "useful"
    allowed = variant_of(problem).useful(buffers) if useful else buffers > 0
    allowed[:, 0] = True
    return allowed


def sent_entries(observations: Ints, actions: Ints, problem: Problem) -> Ints:
    """The entry that each action really sends: its own, or else the nearest newer packet."""
    buffers = observations[:, : problem.buffer_size]
    entries = np.array(actions, dtype=np.int64)
    empty = np.flatnonzero(buffers[np.arange(len(buffers)), entries] == 0)
    if not len(empty):
        return entries
    ages = np.arange(problem.buffer_size)
    entries[empty] = (ages * ((buffers[empty] > 0) & (ages <= entries[empty, None]))).max(axis=1)
    return entries


def checked_actions(actions: Any, count: int, size: int, giver: str = "step got") -> Ints:
    """`actions` as `count` integers in [0, `size`)."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{giver} {show(actions)}; give an integer array of actions alone, such as "
            "model.predict(observations)[0]"
        ) from None
    if array.shape != (count,):
        raise InputError(
            f"{giver} actions of shape {array.shape}; give one for each observation: ({count},)"
        )
    if array.dtype.kind not in "iu":
        raise InputError(f"{giver} actions of type {array.dtype}; give integers")
    checked = np.ascontiguousarray(array, dtype=np.int64)
    if count and checked.view(np.uint64).max() >= size:  # a negative one is huge when unsigned
        wrong = array[(array < 0) | (array >= size)][0]
        raise InputError(f"{giver} action {wrong}; give an index from 0 to {size - 1}")
    return checked


def checked_observations(observations: Any, problem: Problem) -> Ints:
    """`observations` as a batch of default observations that `problem` can produce."""
    variant = variant_of(problem)
    array, sizes = np.asarray(observations), variant.entry_sizes
    if array.ndim != 2 or array.shape[1] != len(sizes) or array.dtype.kind not in "iu":
        is_other_size = array.ndim == 2 and array.shape[1] != len(sizes)
        raise InputError(
            f"observations have shape {array.shape} and type {array.dtype}; give a batch of "
            f"default observations of this problem, integers of shape (n, {len(sizes)})"
            + is_other_size
            * ". To score a policy on another problem, pass transfer=True"
        )
    batch = np.ascontiguousarray(array, dtype=np.int64)
    if (batch.view(np.uint64) >= sizes.astype(np.uint64)).any():
        row, entry = np.argwhere((batch < 0) | (batch >= sizes))[0]
        raise InputError(
            f"observation {row} holds {array[row, entry]} at entry {entry}; "
            f"give 0 to {sizes[entry] - 1} there"
        )
    broken = variant.impossible(variant.buffers(batch) > 0)
    if broken.any():
        raise InputError(
            f"observation {show(batch[broken.argmax()].tolist())} is no buffer; list its packets "
            "from entry 0, freshest first, and pad with zeros"
        )
    return batch
