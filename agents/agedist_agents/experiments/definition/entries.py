"""Checks of the values in an experiment file, whose errors say where the value stands."""

import numbers
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from agedist_baselines.support.records import FLOAT_TAG
from agedist_env import InputError
from agedist_env.support.errors import known_keys, show

_MAX_BITS = 4096  # of a whole number; Python refuses to read far longer ones
_MAX_NESTING = 32  # of a setting's lists and tables; far deeper ones could not be read back


@contextmanager
def within(place: object) -> Iterator[None]:
    """Say where in the file an error of this block comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def as_text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{key} is {show(value)}; give text, as in {key} = "..."')
    return value


def as_list(key: str, value: object) -> list[object]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{key} is {show(value)}; give a list, or [[{key}]] tables")
    return list(value)


def require_distinct(what: str, names: Sequence[object]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{what} {name!r} appears twice; make each one different")


def as_table(entry: object, short_key: str, keys: tuple[str, ...]) -> dict[str, object]:
    """An entry as a table, for which a bare string or callable gives `short_key`."""
    table = {short_key: entry} if isinstance(entry, str) or callable(entry) else entry
    if not isinstance(table, Mapping):
        raise InputError(f"it is {show(entry)}; give a table with the keys {', '.join(keys)}")
    known_keys("key", table, keys)
    return dict(table)


def _is_name(key: object) -> bool:
    return isinstance(key, str) and key != FLOAT_TAG


def storable(name: str, value: object, depth: int = 0) -> object:
    """A value in the plain form in which it is stored, and so in which a job gets it."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral) and int(value).bit_length() <= _MAX_BITS:
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value)
    if depth < _MAX_NESTING and isinstance(value, list | tuple):
        return [storable(name, item, depth + 1) for item in value]
    if depth < _MAX_NESTING and isinstance(value, Mapping) and all(map(_is_name, value)):
        return {key: storable(key, item, depth + 1) for key, item in value.items()}
    raise InputError(
        f"{name} is {show(value)}, which cannot be stored; use text, numbers, lists, and tables "
        "whose keys are names"
    )
