"""The numba decorators that every hot loop uses.

A kernel allocates nothing: it fills arrays that its caller made, and returns numbers at most. To
hand an array to Python, numba runs Python code, and crashes if Ctrl-C is pending there. Doing
without its memory manager also makes kernels quicker to call and to compile.
"""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np

from agedist_env.support.interrupts import deferred_interrupts
from agedist_env.support.kernel_cache import KernelCache

unsigned = np.uint64
"""Wraps an index in a hot loop, which spares numba's test for a negative one."""

while_compiling: ContextVar[Callable[[], AbstractContextManager[Any]]] = ContextVar(
    "while_compiling", default=contextlib.nullcontext
)
"""Entered while a kernel that is not in the cache compiles, so that a display can say so."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc"},  # sums may be vectorised
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _within(context: Callable[[], AbstractContextManager[Any]], method: Any) -> Any:
    def wrapper(*arguments: Any) -> Any:
        with context():
            return method(*arguments)

    return wrapper


def kernel(function: _Function) -> _Function:
    """Compile at the first call, cached beside the source or else in the user's cache folder.

    Other threads run while a kernel does.
    """
    returned = function.__annotations__["return"]
    if not {*getattr(returned, "__args__", [returned])} <= {None, bool, int, float}:
        raise TypeError(f"kernel {function.__name__} returns {returned}; fill an argument instead")
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: compile in each process
        compiled._cache = KernelCache(compiled)
    # LLVM calls back into Python as it compiles and loads, and an interrupt there is swallowed.
    compiled.compile = _within(deferred_interrupts, compiled.compile)
    compiler = compiled._compiler
    compiler.compile = _within(lambda: while_compiling.get()(), compiler.compile)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A helper that only kernels call. It becomes part of each."""
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    compile_for = compiled.compile  # numba would compile it again for each constant argument
    compiled.compile = lambda kinds: compile_for(tuple(map(numba.types.unliteral, kinds)))
    return cast(_Function, compiled)
