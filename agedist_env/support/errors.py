"""The errors and warnings that agedist raises on purpose, and the checks behind most of them."""

import difflib
import inspect
import numbers
import reprlib
import warnings
from collections.abc import Collection, Iterable
from typing import Any, cast

_LARGEST_WHOLE = 2**63 - 1  # what NumPy and the kernels can hold


class InputError(ValueError):
    """The error for an unusable argument or file. Its message names the value and the fix.

    Example:
        >>> from agedist_env import InputError, Problem
        >>> try:
        ...     Problem(eta=-1)
        ... except InputError as error:
        ...     print(error)
        eta is -1; give a number above 0
    """


class ProblemWarning(UserWarning):
    """The warning for input that was accepted, but has a consequence that you should know about.

    Example:
        >>> import warnings
        >>> from agedist_env import Problem
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     problem = Problem(eta=0.1, buffer_size=5)  # an optimal policy would use 38
        >>> caught[0].category.__name__
        'ProblemWarning'
    """


def warn(message: str) -> None:
    """Issue a `ProblemWarning`, attributed to the first caller outside agedist."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("agedist_", "contextlib")):
        level += 1
        frame = frame.f_back
    warnings.warn(message, ProblemWarning, stacklevel=level)


def show(value: object) -> str:
    """A short one-line form of `value` for a message."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 80
    try:
        return " ".join(shortener.repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def finite_number(name: str, value: Any) -> float:
    """`value` as a float; booleans, text, NaN and infinities are refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} is {show(value)}; give a number")
    # A huge integer has no float, and a float32 cannot hold the limits.
    size = cast(float, value) if isinstance(value, numbers.Rational) else float(value)
    if not -1e300 <= size <= 1e300:
        raise InputError(f"{name} is {show(value)}; give a finite number")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} is {number:g}; give a number above 0")
    return number


def whole_number(name: str, value: Any, least: int, most: int = _LARGEST_WHOLE) -> int:
    """`value` as an int between `least` and `most`; 3.0 counts as 3."""
    if finite_number(name, value) != int(float(value)) or not least <= int(value) <= most:
        open_ended = most == _LARGEST_WHOLE and int(value) <= most
        span = f"of at least {least}" if open_ended else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value}; give a whole number {span}")
    return int(value)


def suggestion(typed: str, choices: Collection[str]) -> str:
    """The end of a message about a wrong word: the closest choice, and all of them."""
    close = difflib.get_close_matches(typed.lower(), list(choices), n=1)
    hint = f"did you mean {close[0]!r}? The choices are" if close else "use one of"
    return f"{hint} {', '.join(choices) or '(none)'}"


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value` if it is among `choices`; otherwise an error that suggests the closest one."""
    if isinstance(value, str) and value in choices:
        return value
    typed = value if isinstance(value, str) else show(value)
    raise InputError(f"unknown {name} {show(value)}; {suggestion(typed, choices)}")


def known_keys(name: str, keys: Iterable[str], choices: Collection[str]) -> None:
    """Refuse the first of `keys` that is not among `choices`."""
    for key in keys:
        one_of(name, key, choices)
