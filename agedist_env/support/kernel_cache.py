"""Compiled kernels on disk, each under a name that changes with all the code inside it.

numba's own cache looks only at the kernel's file, so it would keep a kernel whose helpers or
constants, in other files, have changed.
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

_DIGEST_BYTES = 32
_NAME_LENGTH = 16  # hexadecimal digits of a digest in a file name


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _ingredients(compiled: Any, seen: set[Any]) -> Iterator[Any]:
    """What the compiler reads for a numba function: its code and constants, and its callees'.

    They are taken from memory, since the files may have changed since they were imported.
    """
    seen.add(compiled)
    function, names = compiled.py_func, list[str]()
    yield sorted(compiled.targetoptions.items()), function.__defaults__
    for code in _code_objects(function.__code__):
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, constants
        names += code.co_names
    scope = function.__globals__
    modules = [scope[name] for name in names if isinstance(scope.get(name), ModuleType)]
    for values in (scope, *map(vars, modules)):
        for value in (values[name] for name in names if name in values):
            if isinstance(value, int | float | str | tuple | type | np.generic):
                yield value, getattr(value, "_fields", None)
            elif isinstance(value, np.ndarray):
                yield value.dtype, value.tolist()
            elif hasattr(value, "py_func") and value not in seen:
                yield from _ingredients(value, seen)


def _layout(kind: Any) -> Any:
    """A numba type with the field names that its own name leaves out."""
    parts = [_layout(part) for part in getattr(kind, "types", ())]
    return str(kind), getattr(kind, "fields", None), parts


def _digest(data: Any) -> str:
    return hashlib.sha256(repr(data).encode()).hexdigest()[:_NAME_LENGTH]


class _Files:
    """A file for each kernel and signature, which holds its own checksum."""

    def __init__(self, compiled: Any, folder: Path) -> None:
        self._compiled, self._folder = compiled, folder
        function, python = compiled.py_func, sys.implementation.cache_tag
        self._stem = f"{Path(inspect.getfile(function)).stem}.{function.__name__}.{python}"

    @cached_property
    def _fingerprint(self) -> str:
        return _digest(list(_ingredients(self._compiled, set())))

    def _path(self, key: Any) -> Path:
        signature, *machine_and_bytecode = key
        versions = numba.__version__, np.__version__
        name = _digest(([_layout(kind) for kind in signature], machine_and_bytecode, versions))
        return self._folder / f"{self._stem}.{self._fingerprint}.{name}.nbc"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        for old in self._folder.glob(f"{self._stem}.*.nbc"):
            if self._fingerprint not in old.name:
                old.unlink(missing_ok=True)
        payload, scratch = dumps(compiled), self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(self._path(key))
        finally:
            scratch.unlink(missing_ok=True)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so a full disk or a damaged file means compiling again.

    Raises `RuntimeError` if numba finds no folder that it can write to.
    """

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._cache_file = _Files(compiled, Path(self.cache_path))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # A class in the stored signature may have moved since.
        with contextlib.suppress(OSError, ImportError, AttributeError):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
