"""The numba decorators that every hot loop uses.

A kernel allocates nothing: it fills arrays that its caller made, and returns numbers at most. To
hand an array to Python, numba runs Python code, and crashes if Ctrl-C is pending there. Doing
without its memory manager also makes kernels quicker to call and to compile.

With `NUMBA_DISABLE_JIT=1`, kernels run as plain Python, for a debugger or for coverage. NumPy then
keeps an int8 an int8 where numba widens it, so call `int` on one before it can overflow.

The cache, and a few savings of time, use parts of numba that are not public. Each is optional: if
a release of numba changes one, kernels compile and run without it.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from agedist_env.support.interrupts import deferred_interrupts

unsigned = np.uint64
"""Wraps an index in a hot loop, which spares numba's test for a negative one."""

while_compiling: ContextVar[Callable[[], AbstractContextManager[Any]]] = ContextVar(
    "while_compiling", default=contextlib.nullcontext
)
"""Entered while a kernel that is not in the cache compiles, so that a display can say so."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _if_numba_allows() -> AbstractContextManager[None]:
    """Skip the rest of a block that relies on a part of numba that has changed."""
    return contextlib.suppress(Exception)


def _compiled(function: Any, *, is_helper: bool) -> Any:
    """`numba.njit`, with those of its undocumented options that this numba has."""
    wanted = {"no_cfunc_wrapper": True, "_nrt": False}
    if is_helper:
        wanted |= {"forceinline": True, "no_cpython_wrapper": True}
    known: dict[str, Any] = {}
    with _if_numba_allows():
        options = numba.core.registry.cpu_target.options
        known = {name: value for name, value in wanted.items() if hasattr(options, name)}
    with _if_numba_allows():
        from agedist_env.support.kernel_compiler import HelperCompiler, KernelCompiler

        # A wrapper would refer to machine code that `HelperCompiler` leaves out.
        is_unwrapped = "no_cpython_wrapper" in known
        known["pipeline_class"] = HelperCompiler if is_unwrapped else KernelCompiler
    # "reassoc" lets sums be vectorised.
    jit = numba.njit(nogil=not is_helper, error_model="numpy", fastmath={"reassoc"}, **known)
    return jit(function)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Tell the display, and pause the garbage collector, which would take a tenth of the time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with while_compiling.get()():
            yield
    finally:
        if was_collecting:
            gc.enable()


def _within(context: Callable[[], AbstractContextManager[Any]], function: Any) -> Any:
    """`function`, with each call made inside a new `context()`."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        with context():
            return function(*arguments, **keywords)

    return wrapper


def _as_plain_python(function: _Function) -> _Function:
    """Compiled code overflows and divides by zero in silence, and random streams rely on it."""
    return cast(_Function, _within(lambda: np.errstate(all="ignore"), function))


def kernel(function: _Function) -> _Function:
    """Compile at the first call, cached beside the source or else in the user's cache folder.

    Other threads run while a kernel does.
    """
    returned = function.__annotations__["return"]
    if not {*getattr(returned, "__args__", [returned])} <= {None, bool, int, float}:
        raise TypeError(f"kernel {function.__name__} returns {returned}; fill an argument instead")
    if numba.config.DISABLE_JIT:
        return _as_plain_python(function)
    compiled = _compiled(function, is_helper=False)
    with _if_numba_allows():  # and if a folder is writable; otherwise each process compiles
        from agedist_env.support.kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    with _if_numba_allows():
        # LLVM calls back into Python as it compiles and loads, and an interrupt there is swallowed.
        compiled.compile = _within(deferred_interrupts, compiled.compile)
    with _if_numba_allows():
        compiler = compiled._compiler
        compiler.compile = _within(_compiling, compiler.compile)
    return cast(_Function, compiled)


def by_tuple_class(helpers: dict[type, Any]) -> Any:
    """An `inlined` helper of three arguments, chosen by the class of the first, a named tuple.

    The choice is made when a kernel compiles, so it costs nothing when the kernel runs.
    """

    def chosen(first: Any, second: Any, third: Any) -> Any:
        return helpers[type(first)](first, second, third)

    def compiled(first, second, third):  # type: ignore[no-untyped-def]  # numba compares signatures
        helper = helpers[first.instance_class]
        return lambda first, second, third: helper(first, second, third)

    overload(chosen, jit_options={"forceinline": True})(compiled)
    return chosen


def inlined(function: _Function) -> _Function:
    """A helper that only kernels call. It becomes part of each."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = _compiled(function, is_helper=True)
    with _if_numba_allows():
        compile_for = compiled.compile
        unliteral = numba.types.unliteral

        def compile_once(signature: Any, *arguments: Any, **keywords: Any) -> Any:
            """numba would compile the helper again for each constant argument."""
            with _if_numba_allows():
                signature = tuple(map(unliteral, signature))
            return compile_for(signature, *arguments, **keywords)

        compiled.compile = compile_once
    return cast(_Function, compiled)
