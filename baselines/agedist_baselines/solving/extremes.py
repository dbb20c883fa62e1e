"""The ends of the tradeoff, in closed form."""

from collections.abc import Callable, Mapping
from typing import Any

from agedist_baselines.solving.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.problem import MAX_BUFFER_SIZE
from agedist_env.support.errors import whole_number

_HUGE_ETA = 1e200  # gives a buffer of one slot, so that a problem can be built before η is known


def min_distortion(problem: Problem) -> float:
    """Find a distortion that no policy goes below, however much age it allows.

    It is D_min of the paper's Lemma 5. At most 1/μ of the packets are sent, at best the most
    important ones. A headerless packet delivers at most N bits on average, or one Tunstall word.

    Args:
        problem: A problem of any variant. Its η and its buffer play no part.

    Returns:
        The bound, in importance lost per slot.

    Raises:
        InputError: If `problem` is not a `Problem`.

    Example:
        >>> round(min_distortion(Problem()), 6)
        2.7
    """
    return baselines_of(problem).min_distortion()


def max_eta(problem: Problem) -> float:
    """Find the price of age above which sending the freshest packet is optimal.

    It is η_max of the paper's Lemma 3.

    Args:
        problem: A problem of any variant. Its own η plays no part.

    Returns:
        That price. For packets it is (v_max − v_min)/μ.

    Raises:
        InputError: If `problem` is not a `Problem`.

    Example:
        >>> round(max_eta(Problem()), 6)
        3.8
    """
    return baselines_of(problem).max_eta()


def with_size(
    fields: Mapping[str, Any], size: Any, build: Callable[..., Problem] = Problem
) -> Problem:
    """The problem at η = η_max/`size`, the smallest price whose full buffer is `size`.

    `build` makes a problem from `fields`, which must not include η.
    """
    size = whole_number("K", size, 1, MAX_BUFFER_SIZE)
    if "eta" in fields:
        raise InputError(f"K={size} sets eta, and eta={fields['eta']} is given too; give only one")
    unpriced = build(**{**fields, "eta": _HUGE_ETA, "buffer_size": None})
    if not baselines_of(unpriced).sized_by_eta or not max_eta(unpriced):
        raise InputError(f"K={size} sets no eta for headerless packets or one value; give eta")
    return unpriced.replace(eta=max_eta(unpriced) / size, buffer_size=fields.get("buffer_size"))
