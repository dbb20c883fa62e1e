"""Keeping an environment's `EnvSpec` fit for JSON, from which Minari and others rebuild it.

`EnvSpec.to_json` writes a dataclass as the mapping of its fields, which suits a `Problem` as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from agedist_env.problem import Problem
from agedist_env.support.errors import InputError, known_keys, show
from agedist_env.trace import Trace, require_trace

FORMAT_VERSION = 1  # of a recording in a spec
_LISTED_TIMES = property(lambda trace: trace.times.tolist())
_LISTED_VALUES = property(lambda trace: None if trace.values is None else trace.values.tolist())


@dataclass(init=False, repr=False, eq=False)
class _TraceInSpec(Trace):
    """A recording with fields for JSON. They are listed only when a spec is written."""

    version: int = FORMAT_VERSION
    speaking_slots: Any = _LISTED_TIMES
    importance: Any = _LISTED_VALUES

    def __init__(self, trace: Trace) -> None:
        vars(self).update(vars(trace))

    def __deepcopy__(self, memo: dict[int, Any]) -> Trace:
        """Every wrapper copies the spec, and a recording never changes."""
        return self


def trace_from(given: Any) -> Trace:
    """A recording, given as itself or as a JSON spec holds it."""
    if not (isinstance(given, Mapping) and "speaking_slots" in given):
        return require_trace(given)
    if given.get("version") != FORMAT_VERSION:
        version = show(given.get("version"))
        raise InputError(f"the recording has format version {version}; upgrade agedist")
    known_keys("entry of a recording", given, ("version", "speaking_slots", "importance"))
    return Trace(given["speaking_slots"], given.get("importance"))


def _for_json(value: Any) -> Any:
    """A keyword's value in a form that `EnvSpec.to_json` can write."""
    if isinstance(value, Trace):
        return _TraceInSpec(value)
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple):
        return tuple(map(_for_json, value))
    return list(map(_for_json, value)) if isinstance(value, list | range) else value


class WithJsonSpec:
    """Rewrites the keywords in the spec that Gymnasium assigns, without changing their meaning."""

    problems: tuple[Problem, ...]
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            keywords = dict(spec.kwargs)
            if "gaps" in keywords:  # as text that needs no file, sample or SciPy law
                keywords["gaps"] = self.problems[0].gaps
            if keywords.get("problems") is not None:
                keywords["problems"] = list(self.problems)
            spec = replace(spec, kwargs={word: _for_json(v) for word, v in keywords.items()})
        self._spec = spec
