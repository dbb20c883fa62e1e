"""A walk over all that a pickle of an object would hold, which hashes it as release 0.3.0 did.

A hash of the pickle itself would not do. That has the file and line of each function, the order of
each set, and whatever an object has cached so far.

Stored results hold these hashes, so they must not change. `fingerprints` refines them.
"""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import torch
from numba.core.dispatcher import Dispatcher
from stable_baselines3.common.distributions import Distribution
from torch import nn

from agedist_agents.agent import LearnedPolicy
from agedist_agents.experiments.running.own_code.hook import OUR_PACKAGES
from agedist_agents.experiments.running.own_code.pickling import Pickler, cached
from agedist_agents.experiments.running.own_code.syntax import nested_code
from agedist_agents.runs import Run
from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem

_PROTOCOL = 4  # of pickle; in later ones an array does not give its content as bytes
_PLAIN = (type(None), bool, float, complex, str)
_HEAP_TYPE = 1 << 9  # the flag of every class that Python code makes
_SB3 = ("stable_baselines3", "sb3_contrib")
# These act alike in training and in evaluation.
_MODELESS_LAYERS = (nn.Linear, nn.Sequential, nn.Flatten, nn.Tanh, nn.ReLU)
_SIGNATURE_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
# What Python adds to a class or a module by itself, at one time or another.
_BOOKKEEPING = {
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__builtins__"),
    *("__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__", "__loader__"),
    *("__module__", "__path__", "__slotnames__", "__spec__", "__warningregistry__"),
    *("__weakref__", "_abc_impl"),
}


def global_names(code: CodeType) -> set[str]:
    """The global and built-in names that a function reads."""
    steps = [step for inner in nested_code(code) for step in dis.get_instructions(inner)]
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def _code_parts(code: CodeType) -> list[Any]:
    """Compiled code, without its file and its line numbers."""
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    signature = counts, code.co_flags & _SIGNATURE_FLAGS
    return [code.co_code, code.co_exceptiontable, code.co_consts, names, signature]


def members(owner: type | ModuleType) -> dict[str, Any]:
    return {name: vars(owner)[name] for name in sorted(vars(owner).keys() - _BOOKKEEPING)}


def _scratch_names(kind: type) -> set[str]:
    """The attributes that merely using an object sets, and that decide nothing."""
    package = str(kind.__module__).partition(".")[0]
    if package in OUR_PACKAGES:
        return {name for name, m in inspect.getmembers(kind) if isinstance(m, cached_property)}
    if kind in _MODELESS_LAYERS:
        return {"training"}
    if package in _SB3 and issubclass(kind, nn.Module | Distribution):  # `predict` sets these
        return {"training", "distribution"}
    return set()


def _essence(value: Any) -> list[Any] | None:
    """The content of a library's object that also holds addresses, timings or scratch space."""
    kind = type(value)
    if torch.is_storage(value):
        storage: Any = value
        return [getattr(storage, "dtype", None), torch.ByteTensor(storage.untyped().cpu()).numpy()]
    if isinstance(value, Dispatcher):
        return [value.py_func, value.targetoptions, {k: str(v) for k, v in value.locals.items()}]
    if str(kind.__module__).partition(".")[0] in OUR_PACKAGES and (ours := _our_essence(value)):
        return ours
    if scratch := _scratch_names(kind):
        return [{name: part for name, part in vars(value).items() if name not in scratch}]
    return None


def _our_essence(value: Any) -> list[Any] | None:
    if isinstance(value, Problem):
        return [value.to_dict()]
    if isinstance(value, Run):
        return [value.policy, value.agent, value.settings, value.seed, value.steps]
    if isinstance(value, LearnedPolicy):
        return [value.trained_on, value.horizon, sorted(value.weights.items())]
    if isinstance(value, ValueFunction):
        return [value.problem, sorted(value.arrays().items())]
    return None


class Walk:
    """Hashes what `pickler` would send."""

    def __init__(self, pickler: Pickler) -> None:
        self._pickler = pickler
        self._depths: dict[int, int] = {}  # of the objects that are being hashed, by id
        self._done: dict[int, tuple[bytes, Any]] = {}  # each is kept, so that its id is not reused

    def fingerprint(self, value: Any) -> dict[str, str]:
        """A hash for each part of a callable, so that a message can say which has changed."""
        parts = {"its code or its attributes": value}
        if isinstance(value, FunctionType) and not self._is_sent_by_name(value):
            self._depths[id(value)] = 0
            parts = self._function_parts(value)
        return {name: self._hash(part).hex() for name, part in parts.items()}

    def _is_sent_by_name(self, value: FunctionType | type) -> bool:
        is_compiled = isinstance(value, type) and not value.__flags__ & _HEAP_TYPE
        return is_compiled or self._pickler.reducer_override(value) is NotImplemented

    def _function_parts(self, function: FunctionType) -> dict[str, Any]:
        """All that decides what a function does, by the words that a message has for each part."""
        code = function.__code__
        parts: dict[str, Any] = {
            "its code": code,
            "its default values": (function.__defaults__, function.__kwdefaults__),
            "its attributes": vars(function),
        }
        for name in sorted(global_names(code) & function.__globals__.keys()):
            parts[f"the global variable {name}"] = function.__globals__[name]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            parts[f"the enclosed variable {name}"] = cell
        return parts

    def _hash(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if kind is int:
            return hashlib.sha256(hex(value).encode()).digest()
        if kind in (bytes, bytearray):
            return hashlib.sha256(kind.__name__.encode() + hashlib.sha256(value).digest()).digest()
        if id(value) in self._done:
            return self._done[id(value)][0]
        if id(value) in self._depths:  # it contains itself, this many levels up
            return self._hash(f"\0up {len(self._depths) - self._depths[id(value)]}")
        self._depths[id(value)] = len(self._depths)
        hashes = [self._hash(part) for part in self._parts(value)]
        del self._depths[id(value)]
        if kind in (set, frozenset):
            hashes.sort()
        digest = hashlib.sha256(b"".join([self._hash(kind.__qualname__), *hashes])).digest()
        self._done[id(value)] = digest, value
        return digest

    def _parts(self, value: Any) -> list[Any]:
        """The objects that `value` is made of."""
        kind = type(value)
        if kind in (tuple, list, set, frozenset):
            return list(value)
        if kind is dict:
            return [*value, *value.values()]
        if kind is CodeType:
            return _code_parts(value)
        if kind is CellType:
            return [] if value == CellType() else [value.cell_contents]
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if (essence := _essence(value)) is not None:
            return [kind, *essence]
        return self._reduced(value)

    def _definition(self, value: FunctionType | type) -> list[Any]:
        if value is cached:  # as it was named then
            return ["agedist_agents.experiments.own_code.callables", "_cached"]
        if self._is_sent_by_name(value):
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            return [value.__name__, type(value), value.__bases__, members(value)]
        return [self._function_parts(value)]

    def _reduced(self, value: Any) -> list[Any]:
        """What pickle would make the object from."""
        reduced = self._pickler.reducer_override(value)
        if reduced is NotImplemented:
            reducer = self._pickler.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(_PROTOCOL)
        if isinstance(reduced, str):
            return [getattr(value, "__module__", None), reduced]
        if isinstance(value, ModuleType):
            name, *content = reduced[1]
            return [name, members(value) if content else None]
        # The items of a container come as an iterator.
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
