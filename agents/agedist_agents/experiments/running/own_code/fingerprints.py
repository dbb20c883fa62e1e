"""A hash of all that a callable uses, which is the same wherever it is defined alike.

Making it also finds which of the user's modules the callable reaches, and which of their variables
it names. Just those are sent, so nothing reaches a worker's memory without being hashed.
"""

import contextlib
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]

from agedist_agents.experiments.running.own_code import pickling, syntax, walk
from agedist_agents.experiments.running.own_code.hook import OUR_PACKAGES, SCRIPT
from agedist_agents.experiments.running.own_code.pickling import Sender, namespace
from agedist_baselines.support import records

_PLACE = re.compile(r" at .+(\.py|>):\d+$")  # of a function, as `jax.jit` notes it
_EXTRA_FRAMES = 20_000  # the walk needs more than pickle does for the same nesting


def imported_names(function: FunctionType) -> Iterator[str]:
    """The modules that a function may import as it runs, as far as its code tells."""
    package = function.__globals__.get("__package__")
    for code in syntax.nested_code(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        names = []
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":  # after the number of dots, and the names to take
                module = "." * steps[place - 2].argval + step.argval
                dot = "." if step.argval else ""
                names += [module, *(module + dot + n for n in steps[place - 1].argval or ())]
        used = set(code.co_names)
        if used & {"import_module", "__import__"} or used >= {"sys", "modules"}:  # by some text
            values = *code.co_consts, *map(function.__globals__.get, code.co_names)
            names += [text for text in values if type(text) is str and text.strip(".")]
        for name in names:
            with contextlib.suppress(ImportError):
                yield importlib.util.resolve_name(name, package)


def _is_pythons_own(name: str, member: Any, owner: type) -> bool:
    """Whether a class has this member from Python, each version of which adds others."""
    if issubclass(owner, tuple) and name in ("_asdict", "_make", "_replace"):
        return str(member.__module__) == "collections"
    if not (name.startswith("__") and name.endswith("__")):
        return issubclass(owner, enum.Enum) and name.startswith("_") and name.endswith("_")
    function = inspect.unwrap(member)
    if not isinstance(function, FunctionType):
        return not callable(member) and not hasattr(member, "__get__")
    home = str(function.__globals__.get("__name__"))
    is_generated = function.__code__.co_qualname.startswith("__create_fn__")  # by `dataclass`
    return is_generated or home.startswith("namedtuple_") or home in sys.stdlib_module_names


def _public_name(value: Any) -> list[Any]:
    """A library's name for something, without the private modules that it moves between."""
    package, *inner = str(getattr(value, "__module__", "")).split(".")
    public = [name for name in inner if not name.startswith("_") and package not in OUR_PACKAGES]
    return [package.lstrip("_"), public, getattr(value, "__qualname__", None)]


class Fingerprinter(walk.Walk):
    """Hashes a callable, and tells `sender` which modules and variables to send with it.

    Attributes:
        functions: The user's, that were met.
        modules: The names of all modules that they import, or that something is taken from.
        caches: The user's functions with a `functools.cache`, whose results are not sent.
        named: Every name in the code, and every text in its data.
        once_misread: What release 0.3.0 sent wrongly, among those and the libraries' objects.
    """

    def __init__(self, sender: Sender) -> None:
        super().__init__(sender)
        self.sender = sender
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self.once_misread: set[str] = set()
        self.caches: list[Any] = []
        self.named: set[str] = set()
        self._lists_variables = False
        self._folders: dict[str, None] = {}  # where the code lies
        self._orders: list[bytes] = []

    @property
    def dict_order(self) -> str:
        """A hash of what the fingerprint leaves out: the order of the keys in each dict."""
        return records.digest(b"".join(sorted(self._orders)))

    def fingerprint(self, value: Any) -> dict[str, str]:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _EXTRA_FRAMES)
        try:
            parts = super().fingerprint(value)
            while found := list(self._unsent_variables()):  # each may name more
                for module, name in found:
                    member = self.sender.members[module][name] = namespace(module)[name]
                    parts[f"{module.__name__}.{name}"] = self._hash(member).hex()
        finally:
            sys.setrecursionlimit(limit)
        return parts

    def _unsent_variables(self) -> Iterator[tuple[ModuleType, str]]:
        for module, sent in self.sender.members.items():
            members = walk.members(module)
            takes_all = self._lists_variables or "__getattr__" in members
            for name, member in members.items():
                # What else a script or a package holds depends on all that has run before.
                is_sure = module.__name__ != SCRIPT and not isinstance(member, ModuleType)
                if name not in sent and (name in self.named or (takes_all and is_sure)):
                    yield module, name

    def _note_folder(self, members: dict[str, Any]) -> None:
        """Paths below the folder of this module's project count from there, so that it may move."""
        if isinstance(file := members.get("__file__"), str):
            depth = len([part for part in str(members.get("__package__") or "").split(".") if part])
            for path in (Path(file).absolute(), Path(file).resolve()):
                self._folders |= dict.fromkeys(map(str, path.parents[depth : depth + 1]))

    def _hash(self, value: Any) -> bytes:
        if value is os.environ or value is os.getenv:  # under whatever name
            self.named.add("environ")
        elif isinstance(value, PurePath):
            value = ["a path", str(value)]
        elif type(value) is str:
            self.named.add(value)
            value = _PLACE.sub("", value) if value[-1:].isdigit() else value
            folder = next((f for f in self._folders if (value + os.sep).startswith(f + os.sep)), "")
            value = "\0" + value.removeprefix(folder) if folder else value
        return super()._hash(value)

    def _parts(self, value: Any) -> list[Any]:
        if type(value) is dict and not all(type(key) is int for key in value):
            # One that was built from a set has another order in each process.
            keys = {self._hash(key): key for key in value}
            if len(keys) == len(value):
                self._orders.append(hashlib.sha256(b"".join(keys)).digest())
                ordered = [keys[digest] for digest in sorted(keys)]
                return [[key, value[key]] for key in ordered if key != "__doc__"]
        if issubclass(type(value), ModuleType):
            self._note_folder(namespace(value) if self.sender.is_by_value(value) else {})
            self.sender.reach(value)
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, TypeVar):
            return [value.__name__]
        if isinstance(value, enum.Enum):
            return [type(value), value.name, value.value]
        return super()._parts(value)

    def _reduced(self, value: Any) -> list[Any]:
        try:
            parts = super()._reduced(value)
        except Exception:  # some objects have a pickle only in the newest protocol
            return [cloudpickle.dumps(value)]
        if type(value) is functools.partial:  # its attributes are None until someone looks at them
            return [value.func, *(part or None for part in parts[2][1:])]
        if parts[0] is pickling.cached:
            self.caches.append(value)
        if parts[0] is pickling.library_object:  # which module holds it depends on what is loaded
            _, name, kind, settings = parts[1]
            if hasattr(value, "__self__"):
                self.once_misread.add(f"a copy of the state behind {name}")
            return [
                _public_name(getattr(value, "__self__", value)),
                name,
                kind,
                sorted(settings.items()),
            ]
        return parts

    def _definition(self, value: FunctionType | type) -> list[Any]:
        if self._is_sent_by_name(value):
            self.modules.add(str(value.__module__))
            return _public_name(value)
        if isinstance(value, FunctionType):
            return list(self._function_parts(value).items())
        members = walk.members(value).items()
        parts = [value.__name__, type(value), value.__bases__]
        parts += [each for each in members if not _is_pythons_own(*each, value)]
        if dataclasses.is_dataclass(value):  # what its generated methods are made from
            options = vars(value).get("__dataclass_params__")
            parts += [getattr(options, name, None) for name in ("eq", "order", "frozen")]
            for f in dataclasses.fields(value):
                parts += [f.name, f.default, f.default_factory, f.init, f.compare]
        return parts

    def _function_parts(self, function: FunctionType) -> dict[str, Any]:
        parts = super()._function_parts(function)
        code = function.__code__
        home = sys.modules.get(str(function.__globals__.get("__name__")))
        is_at_home = home is not None and namespace(home) is function.__globals__
        if home and is_at_home and home.__name__ != SCRIPT and not pickling.is_own(home):
            # A library's closure, such as a decorator's: only what it was given is the user's.
            given = {k: v for k, v in parts.items() if not k.startswith("the global")}
            return given | {"its code": [home.__name__.partition(".")[0], code.co_qualname]}
        self.functions.append(function)
        self._note_folder(function.__globals__)
        for inner in syntax.nested_code(code):
            self.named |= {*inner.co_names, *(c for c in inner.co_consts if type(c) is str)}
        built_in = walk.global_names(code)
        self._lists_variables |= bool(built_in & {"vars", "dir"}) or bool(
            {"__dict__", "getmembers"} & set(code.co_names)
        )
        if home and is_at_home and "globals" in built_in:
            self.sender.reach(home)
        for name in imported_names(function):
            self.modules.add(name)
            if isinstance(module := sys.modules.get(name), ModuleType):
                self.sender.reach(module)
                if module in self.sender.members:
                    self.once_misread.add(f"module {name} as it was on disk")
        return parts | {"its code": syntax.code_digest(code, code.co_filename)}

    def module_digest(self, module: ModuleType) -> str:
        """One hash of all a module's variables. One that has no pickle counts by its type."""
        self._note_folder(namespace(module))
        hashes = []
        for name, member in walk.members(module).items():
            if not isinstance(member, ModuleType):
                try:
                    hashes.append(self._hash([name, member]))
                except Exception:
                    self._depths.clear()
                    hashes.append(self._hash([name, type(member).__name__]))
        return records.digest(b"".join(hashes))


def memory_digest(module: ModuleType) -> str:
    """A hash of a module as it is now, to tell whether its file still gives the same."""
    with Sender(pickling.own_modules()) as sender:
        return Fingerprinter(sender).module_digest(module)
