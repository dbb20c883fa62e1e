"""A disk cache for compiled kernels, in which a kernel's name changes with all the code inside it.

numba's own cache looks only at the kernel's file, so it would keep a kernel whose helpers or
constants, in other files, have changed. Ours builds on parts of numba that are not public, so
`kernels.py` does without it if anything here fails.
"""

import contextlib
import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = 32
_NAME_LENGTH = 16  # hexadecimal digits of a digest in a file name
_OUR_PREFIX = "agedist_"


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _instructions(function: Any) -> Iterator[Any]:
    """What a Python function does, without its line numbers."""
    for code in _code_objects(function.__code__):
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, constants


def _named_values(function: Any) -> Iterator[Any]:
    """The globals that a function names, directly or as attributes of a module."""
    names = [name for code in _code_objects(function.__code__) for name in code.co_names]
    scope = function.__globals__
    modules = [scope[name] for name in names if isinstance(scope.get(name), ModuleType)]
    for namespace in (scope, *map(vars, modules)):
        yield from (namespace[name] for name in names if name in namespace)


def _is_our_plain_function(value: Any) -> bool:
    function = getattr(value, "__wrapped__", value)  # numba's `intrinsic` wraps its function
    return inspect.isfunction(function) and function.__module__.startswith(_OUR_PREFIX)


def _module_code(module: ModuleType) -> Iterator[Any]:
    """A module's file, and the functions that were loaded from it, in case the two differ."""
    yield Path(inspect.getfile(module)).read_bytes()
    for value in vars(module).values():
        if inspect.isfunction(value) and value.__module__ == module.__name__:
            yield from _instructions(value)


def _compiler_inputs(compiled: Any, seen: set[Any]) -> Iterator[Any]:
    """What the compiler reads for a numba function: its code and constants, and its callees'.

    They are taken from memory, since the files may have changed since they were imported.
    """
    seen.add(compiled)
    function = compiled.py_func
    yield sorted(compiled.targetoptions.items()), function.__defaults__
    yield from _instructions(function)
    for value in _named_values(function):
        if isinstance(value, int | float | str | tuple | type | np.generic):
            yield value, getattr(value, "_fields", None)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.tolist()
        elif hasattr(value, "py_func"):
            if value not in seen:
                yield from _compiler_inputs(value, seen)
        elif _is_our_plain_function(value):
            # A kernel can call it only if its module has told numba how, with `numba.extending`.
            module = sys.modules[value.__module__]
            if module not in seen:
                seen.add(module)
                yield from _module_code(module)


def _described(numba_type: Any) -> Any:
    """A numba type with the field names that its own name leaves out."""
    parts = [_described(part) for part in getattr(numba_type, "types", ())]
    return str(numba_type), getattr(numba_type, "fields", None), parts


def _digest(data: Any) -> str:
    return hashlib.sha256(repr(data).encode()).hexdigest()[:_NAME_LENGTH]


class _KernelFiles:
    """One kernel's files: one for each signature, which starts with its own checksum."""

    def __init__(self, compiled: Any, folder: Path) -> None:
        self._compiled = compiled
        self._folder = folder
        function = compiled.py_func
        module = Path(inspect.getfile(function)).stem
        self._stem = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"

    @cached_property
    def _fingerprint(self) -> str:
        return _digest(list(_compiler_inputs(self._compiled, set())))

    def _path(self, key: Any) -> Path:
        signature, *machine_and_bytecode = key
        argument_types = [_described(argument) for argument in signature]
        versions = numba.__version__, np.__version__
        name = _digest((argument_types, machine_and_bytecode, versions))
        return self._folder / f"{self._stem}.{self._fingerprint}.{name}.nbc"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        for older in self._folder.glob(f"{self._stem}.*.nbc"):
            if self._fingerprint not in older.name:
                older.unlink(missing_ok=True)
        payload = dumps(compiled)
        scratch = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(self._path(key))
        finally:
            scratch.unlink(missing_ok=True)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. It only saves time, so any failure means compiling again.

    That covers a full disk, a damaged file, a stored class that has moved, and a numba whose
    private parts have changed.

    Raises:
        RuntimeError: If no folder can be written to, or numba would not use our files.
    """

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        if not hasattr(self, "_cache_file"):  # numba's own files could hold an outdated kernel
            raise RuntimeError("numba keeps its cache in another way")
        self._cache_file = _KernelFiles(compiled, Path(self.cache_path))

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments, **keywords)
