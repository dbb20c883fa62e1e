"""Pickling an object with the user's modules as they are in memory, and libraries by name.

cloudpickle alone would copy a library's global generator, leave an `import` in a function to read
the file, and give a module and its functions separate variables.
"""

import argparse
import dataclasses
import enum
import functools
import gc
import importlib
import importlib.util
import inspect
import io
import marshal
import random
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
import torch

from agedist_agents.experiments.running.own_code.hook import SCRIPT, is_users
from agedist_env import InputError

CACHED_FUNCTION = type(functools.cache(len))
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, torch.Generator)
_DATA = (dict, list, set, tuple, torch.Tensor, SimpleNamespace, argparse.Namespace, enum.Enum)
_SETTING = (type(None), bool, int, float, str)


def namespace(module: ModuleType) -> dict[str, Any]:
    """`vars`, which would load a lazy module."""
    members: dict[str, Any] = object.__getattribute__(module, "__dict__")
    return members


@functools.cache
def _is_users_place(name: str, place: str) -> bool:
    return is_users(name, Path(place))


def is_own(module: ModuleType) -> bool:
    """Whether a module was loaded from the user's file, or from a folder without __init__.py."""
    members = namespace(module)
    name = str(members.get("__name__"))
    if isinstance(file := members.get("__file__"), str):
        return isinstance(module, SentModule) or _is_users_place(name, file)
    try:
        folders = list(members.get("__path__") or ())
    except Exception:  # a namespace package looks for its parent, which may be gone
        return False
    return bool(folders) and all(_is_users_place(name, folder) for folder in folders)


def _loaded() -> dict[str, ModuleType]:
    """`sys.modules`, without the script and what is no module."""
    loaded = {k: v for k, v in sys.modules.copy().items() if issubclass(type(v), ModuleType)}
    return {name: module for name, module in loaded.items() if name not in (SCRIPT, "__mp_main__")}


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules that are the user's own."""
    return {name: module for name, module in _loaded().items() if is_own(module)}


@contextmanager
def without_own_modules() -> Iterator[None]:
    """In this block the user's modules are not loaded. What it loads of them is then forgotten."""
    before = sys.modules.copy()
    for name in own_modules():
        del sys.modules[name]
    try:
        yield
    finally:
        for name in own_modules():
            del sys.modules[name]
        sys.modules.update(before)


class SentModule(ModuleType):
    """A user's module, with the variables that were sent. Any other is read from its file."""

    __slots__ = ("_file_version", "_names")
    _file_version: ModuleType | None
    _names: Collection[str]

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and name not in self._names:  # `import *` would miss what was not sent
            return [each for each in self._names if not each.startswith("_")]
        if name not in self._names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        if self.__name__ == SCRIPT or self.__spec__ is None:
            raise InputError(f"{self.__name__}.{name} was not sent; name it in your function")
        if self._file_version is None:
            registered = sys.modules.pop(self.__name__, self)
            try:
                spec = importlib.util.find_spec(self.__name__) or self.__spec__
            finally:
                sys.modules[self.__name__] = registered
            self._file_version = importlib.util.module_from_spec(spec)
            if spec.loader:
                spec.loader.exec_module(self._file_version)
        return getattr(self._file_version, name)


def _module(place: dict[str, Any], names: list[str], is_imported: bool) -> ModuleType:
    """An empty module. If `is_imported`, it is what an import of its name gives."""
    name = place["__name__"]
    if "__path__" in place and "__file__" not in place:  # a folder, which has no code
        return importlib.import_module(name)
    module = SentModule(name)
    module._names, module._file_version = names, None
    vars(module).update(place)
    if "__file__" in place and name != SCRIPT:
        module.__spec__ = importlib.util.spec_from_file_location(name, place["__file__"])
    if is_imported:
        sys.modules[name] = module
    return module


def _fill(module: ModuleType, members: dict[str, Any]) -> None:
    vars(module).update(members)


def library_object(module: str, name: str, kind: str, settings: dict[str, Any]) -> Any:
    """This process's own instance of a library's global object, set as the user's was."""
    found = getattr(importlib.import_module(module), name, None)
    if type(found).__name__ != kind:
        raise InputError(
            f"{module}.{name} is no {kind} in a new process; make that inside your function"
        )
    if settings:
        vars(found).update(settings)
    return found


def cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def cached_calls(function: Any) -> Iterator[tuple[tuple[Any, ...], dict[str, Any]]]:
    """The arguments that a cache has results for. Python shows them only to its collector."""
    held = {type(each): each for each in gc.get_referents(function) if each is not vars(function)}
    copies = 2 if function.cache_parameters()["typed"] else 1
    for key in list(held[dict]):
        # A key has the arguments, a mark, each keyword and its value, and if typed their types.
        items = key if type(key) is tuple else (key,)
        mark = next((i for i, x in enumerate(items) if x is held[object]), len(items) // copies)
        keywords = (len(items) - copies * mark) // (copies + 1)
        pairs = items[mark + 1 :][: 2 * keywords]
        yield items[:mark], dict(zip(pairs[::2], pairs[1::2], strict=True))


class _Call:
    """Is unpickled as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends the script and the modules `own` as they are in memory. Use it in a `with` block."""

    def __init__(self, own: Mapping[str, ModuleType]) -> None:
        self._stream = io.BytesIO()
        super().__init__(self._stream)
        self.own = {**own, SCRIPT: sys.modules[SCRIPT]}
        self._exits = ExitStack()

    def __enter__(self) -> Any:
        for name in self.own.keys() - cloudpickle.list_registry_pickle_by_value() - {SCRIPT}:
            if namespace(self.own[name]).get("__name__") == name:  # and not an alias
                cloudpickle.register_pickle_by_value(self.own[name])
                self._exits.callback(cloudpickle.unregister_pickle_by_value, self.own[name])
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CACHED_FUNCTION and value.__module__ in self.own:
            return cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is CodeType:  # cloudpickle drops the file's name
            return marshal.loads, (marshal.dumps(value),)
        if value is sys.stdout or value is sys.stderr:  # as in the logger of an SB3 model
            return getattr, (sys, "stdout" if value is sys.stdout else "stderr")
        return super().reducer_override(value)


class Sender(Pickler):
    """Keeps each module whole, and names what belongs to a library.

    Attributes:
        members: For each module that the object reaches, the variables to send.
    """

    def __init__(self, own: Mapping[str, ModuleType]) -> None:
        super().__init__(own)
        self.members: dict[ModuleType, dict[str, Any]] = {}
        for module in self.own.values():
            self._share_globals(module)

    @functools.cached_property
    def _holders(self) -> dict[int, str]:
        """By the id of each global object of the libraries, the shortest module that has it."""
        libraries = {name: module for name, module in _loaded().items() if not is_own(module)}
        holders: dict[int, str] = {}
        # These two also hold the user's objects, such as a prompt's last result.
        for name in sorted(libraries.keys() - {"builtins", "sys"}, key=lambda n: (-len(n), n)):
            holders |= dict.fromkeys(map(id, list(namespace(libraries[name]).values())), name)
        return holders

    def _share_globals(self, module: ModuleType) -> None:
        self.globals_ref[id(namespace(module))] = _Call(vars, module)

    def is_by_value(self, module: ModuleType) -> bool:
        """Whether it is the user's, or one that no import in a new process would give."""
        members = namespace(module)
        name = str(members.get("__name__"))
        is_made_up = type(module) is ModuleType and not members.get("__spec__") and "." not in name
        return name in self.own or name not in sys.modules or is_made_up

    def reach(self, module: ModuleType) -> None:
        """Send `module` too, and the packages that it lies in."""
        if module not in self.members and self.is_by_value(module):
            if package := self.own.get(module.__name__.rpartition(".")[0]):
                self.reach(package)
            self.members[module] = {}
            self._share_globals(module)

    def _library_name(self, value: Any) -> tuple[str, str, str, dict[str, Any]] | None:
        """The arguments of `library_object`, if a copy of `value` would be cut off from a library.

        That is so of a global generator, and of any other global object with state. Data is copied.
        """
        if issubclass(type(value), type | ModuleType | FunctionType | _Call):
            return None
        owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
        is_bound = not isinstance(owner, ModuleType | None)
        if type(owner if is_bound else value).__module__ in self.own:
            return None
        is_opaque = is_bound or isinstance(value, _GENERATORS) or type(value) is object
        is_data = isinstance(value, _DATA) or dataclasses.is_dataclass(type(value))
        is_named = type(value).__module__ in ("logging", "typing")  # by its own pickle
        has_state = is_opaque or (type(value).__dictoffset__ != 0 and not is_data and not is_named)
        if not has_state or (holder := self._holders.get(id(value))) is None:
            return None
        public = {} if is_opaque else {k: v for k, v in vars(value).items() if k[0] != "_"}
        settings = {k: v for k, v in public.items() if type(v) in _SETTING}
        names = [k for k, v in namespace(sys.modules[holder]).items() if v is value]
        return (holder, min(names), type(value).__name__, settings) if names else None

    def reducer_override(self, value: Any) -> Any:
        if issubclass(type(value), ModuleType) and self.is_by_value(value):
            members = namespace(value)
            place = {
                k: members[k] for k in ("__name__", "__package__", "__file__") if members.get(k)
            }
            if "__path__" in members:
                place["__path__"] = list(members["__path__"])
            is_imported = value in self.members and sys.modules.get(value.__name__) is value
            names = [name for name in members if name == "__all__" or not name.startswith("__")]
            return _module, (place, names, is_imported)
        if type(value) is functools.cached_property:  # in Python 3.11 it holds a lock
            return type(value), (value.func,), {"attrname": value.attrname}
        if name := self._library_name(value):
            return library_object, name
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # Given the class's id, cloudpickle would write over a class that is already loaded.
            *arguments, _, extra = reduced[1]
            return reduced[0], (*arguments, None, extra), *reduced[2:]
        return reduced

    def dumps(self, value: Any) -> bytes:
        """A pickle of a list that ends with `value`, after the modules that it may use."""
        fills = [_Call(_fill, module, members) for module, members in self.members.items()]
        self.dump([*self.members, *fills, value])
        return self._stream.getvalue()
