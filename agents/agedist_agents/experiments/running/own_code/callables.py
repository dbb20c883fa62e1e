"""Agents and policies that are given as objects: pickling one, and loading it in a worker.

Whatever the user's own code defines is sent as it is in memory, wherever it was defined. Only what
is installed is sent by its name. The pickle is never stored; a result has only the fingerprint.
"""

import functools
import inspect
import io
import linecache
import marshal
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from agedist_agents.experiments.running.own_code.fingerprints import Fingerprinter, instructions
from agedist_agents.experiments.running.own_code.hook import is_users
from agedist_env import InputError

_PYTHON = "{}.{}".format(*sys.version_info)  # compiled code runs on no other
_CACHED_FUNCTION = type(functools.cache(len))


@functools.cache
def _is_users_file(name: str, file: str) -> bool:
    return is_users(name, Path(file))


def _users_modules() -> set[str]:
    """The names of the loaded modules that are the user's own."""
    names = {"__main__"}
    for name, module in list(sys.modules.items()):
        if issubclass(type(module), ModuleType):
            members = object.__getattribute__(module, "__dict__")  # a lazy module must not load
            file = members.get("__file__")
            if isinstance(file, str) and members["__name__"] == name and _is_users_file(name, file):
                names.add(name)
    return names


@contextmanager
def _sent_by_value(names: set[str]) -> Iterator[None]:
    """In this block, cloudpickle sends what these modules define, and not just its name."""
    new = names - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
    modules = [sys.modules[name] for name in new]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also sends functions with an `lru_cache`, code's file names, and a notebook's streams."""

    def __init__(self, stream: io.BytesIO, own_modules: set[str]) -> None:
        super().__init__(stream)
        self._own_modules = own_modules

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and value.__module__ in self._own_modules:
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is CodeType:
            return marshal.loads, (marshal.dumps(value),)
        if value is sys.stdout or value is sys.stderr:  # as in the logger of an SB3 model
            return getattr, (sys, "stdout" if value is sys.stdout else "stderr")
        return super().reducer_override(value)


def _home_module(value: Any) -> str:
    """The module that defines a callable, or the function inside it if it is a partial one."""
    while isinstance(value, functools.partial):
        value = value.func
    return str(getattr(value, "__module__", None) or type(value).__module__)


def _imported_names(function: FunctionType) -> Iterator[str]:
    """What the import statements inside a function may load."""
    module = ""
    for instruction in instructions(function.__code__):
        if instruction.opname == "IMPORT_NAME":
            module = instruction.argval
            yield module
            if function.__globals__.get("__package__"):  # it may be relative, which its file shows
                yield function.__module__
        elif instruction.opname == "IMPORT_FROM" and module:
            yield f"{module}.{instruction.argval}"


def _culprit(value: Any, own_modules: set[str]) -> str:
    """Which variable of a function, or attribute of an object, is the one that has no pickle."""
    if isinstance(value, FunctionType):
        used = inspect.getclosurevars(value)
        parts = {f"the variable {k}": v for k, v in {**used.globals, **used.nonlocals}.items()}
    else:
        parts = {f"its attribute {k}": v for k, v in getattr(value, "__dict__", {}).items()}
    for name, part in parts.items():
        try:
            _Pickler(io.BytesIO(), own_modules).dump(part)
        except Exception:
            return name
    return "something that it holds"


@dataclass(frozen=True)
class SentCallable:
    """A callable as it was when the experiment began.

    Attributes:
        pickled: What workers are sent.
        python: The version of Python that compiled its code.
        fingerprint: A hash of each of its parts.
        installed_in: The module that defines it, unless that is the user's own.
        imports: The modules that its code may import as it runs.
        lines: The text of each file or cell that its code is from, for tracebacks and `inspect`.
    """

    pickled: bytes
    python: str
    fingerprint: dict[str, str]
    installed_in: str | None
    imports: set[str]
    lines: dict[str, list[str]]

    @classmethod
    def of(cls, value: Any, label: str) -> "SentCallable":
        """Pickle `value`, which messages call `label`."""
        own_modules = _users_modules()
        stream = io.BytesIO()
        pickler = _Pickler(stream, own_modules)
        walk = Fingerprinter(pickler)
        # torch warns of its own way to pickle a tensor.
        with _sent_by_value(own_modules), warnings.catch_warnings(action="ignore"):
            try:
                pickler.dump(value)
                fingerprint = walk.fingerprint(value)
            except Exception as error:  # an object's own way to be pickled may raise anything
                raise InputError(
                    f"{label} cannot be sent to the workers, because of "
                    f"{_culprit(value, own_modules)} ({type(error).__name__}: {error}); make that "
                    'inside the function, or put the code in a file and give "module:callable"'
                ) from error
        home = _home_module(value)
        files = {function.__code__.co_filename for function in walk.functions}
        return cls(
            pickled=stream.getvalue(),
            python=_PYTHON,
            fingerprint=fingerprint,
            installed_in=home if home in sys.modules and home not in own_modules else None,
            imports={name for f in walk.functions for name in _imported_names(f) if name},
            lines={file: linecache.getlines(file) for file in files},
        )

    def load(self) -> Any:
        """A new copy, so that no job sees what another left in it."""
        if self.python != _PYTHON:
            raise InputError(
                f"this worker has Python {_PYTHON}, and cannot run a function from Python "
                f'{self.python}; use the same everywhere, or give "module:callable"'
            )
        for file, lines in self.lines.items():
            linecache.cache[file] = (sum(map(len, lines)), None, lines, file)  # no time: it stays
        return pickle.loads(self.pickled)
