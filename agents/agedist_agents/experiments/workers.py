"""Running jobs in local processes or on a dask cluster. Both yield each outcome as it comes."""

import contextlib
import multiprocessing
import os
import signal
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from agedist_agents.experiments.jobs import Outcome, run_job
from agedist_agents.experiments.spec import Record
from agedist_baselines.scoring import policy_names
from agedist_env import InputError

Outcomes = Generator[tuple[Record, Outcome]]
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_SECONDS = 10


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C and standard output to the parent, and end when it does, however it does."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(jobs: list[Record], workers: int) -> Outcomes:
    """Each worker is a pool of its own, so a job that kills its process takes no other with it."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting = deque(jobs)
    running: dict[Future[Outcome], tuple[Record, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    limited = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(limited, "1"))
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = (
                    idle.pop()
                    if idle
                    else ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
                )
                job = waiting.popleft()
                running[pool.submit(run_job, job)] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    yield (
                        job,
                        Outcome(error="the worker process died, as by a crash or lack of memory"),
                    )
                else:
                    idle.append(pool)
                    yield job, future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        held.close()
        for name in limited:
            del os.environ[name]


def _own_modules(jobs: list[Record]) -> set[str]:
    """The single files, not installed, that the jobs' `module:callable` names refer to."""
    sources = {job["method"]["source"] for job in jobs if job["method"]}
    paths = [
        policy_names.module_file(name) for name in sources if policy_names.is_import_path(name)
    ]
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib")]
    return {
        str(path)
        for path in paths
        if path and path.suffix == ".py" and path.stem != "__init__"
        if not any(map(path.is_relative_to, installed))
    }


def run_on_cluster(jobs: list[Record], address: str) -> Outcomes:
    """The scheduler gives a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs dask; pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no dask scheduler answers at {address!r}; start one, and give tcp://HOST:PORT"
        ) from None
    with client:
        for path in _own_modules(jobs):
            client.upload_file(path, load=False)
        submitted = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(list(submitted), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # its workers kept dying, or the scheduler is gone
                outcome = Outcome(error=f"{type(error).__name__}: {error}")
            yield submitted.pop(future), outcome
