"""Independent pieces of work on every core, with results that do not depend on how many."""

import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)
_most_threads = contextvars.ContextVar("most_threads", default=sys.maxsize)

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def thread_count() -> int:
    """One for each core, unless the environment sets fewer or this is such a thread already."""
    if _stop.get() is not None:
        return 1
    limits = [os.environ.get(name, "").partition(",")[0].strip() for name in _LIMITS]
    allowed = [int(limit) for limit in limits if limit.isdecimal()]
    return max(1, min(usable_cores(), _most_threads.get(), *allowed))


@contextmanager
def threads_within(memory: float, bytes_each: float) -> Iterator[None]:
    """In this block, use no more threads than `memory` holds, and at least one."""
    token = _most_threads.set(min(int(memory / bytes_each), _most_threads.get()))
    try:
        yield
    finally:
        _most_threads.reset(token)


def checkpoint() -> None:
    """Long work calls this now and then, so that it ends soon after Ctrl-C or another's error."""
    if (stop := _stop.get()) and stop.is_set():
        raise CancelledError


def in_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`work` on each item. Only the time spent in kernels and in NumPy overlaps."""
    count = min(thread_count(), len(items))
    if count <= 1:
        return [work(item) for item in items]
    stop, context = threading.Event(), contextvars.copy_context()
    context.run(_stop.set, stop)
    with ThreadPoolExecutor(count) as pool:
        try:
            return list(pool.map(lambda item: context.copy().run(work, item), items))
        finally:
            stop.set()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's and SciPy's linear algebra on the thread that calls it.

    Their own threads would compete with ours, and could round differently on more cores. The limit
    is the whole process's, so it is lifted when the last such block ends, in whichever thread.
    """
    from threadpoolctl import threadpool_limits  # slow to import, and few calls need it

    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(threadpool_limits(1, "blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()
