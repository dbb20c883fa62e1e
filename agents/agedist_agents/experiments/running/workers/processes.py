"""The process that does jobs, and how a dask worker keeps one.

Each experiment gets new processes, locally and on a cluster, so nothing is left in memory from
an earlier one, and a crash takes only its job with it.

This module imports nothing of agedist, and dask is sent its code: the scheduler then needs no
agedist, and a worker can say that it has none or another.
"""

import hashlib
import importlib.util
import multiprocessing
import os
import pkgutil
import shutil
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.context import SpawnContext, SpawnProcess
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_PACKAGES = ("agedist_env", "agedist_baselines", "agedist_agents")
_SERVING = "agedist_agents.experiments.running.workers.serving"
SOLVER_THREADS = "OMP_NUM_THREADS"
# One thread each, unless the user says otherwise, so that sums do not depend on the machine.
_LIBRARY_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_KEPT_AS = "agedist_processes"  # the attribute of a dask worker
_WATCH_SECONDS = 0.5  # between a dask worker's looks at whether its job is still wanted
_IDLE_SECONDS = 60  # after which a dask worker ends a process that gets no job

# The files in a process's scratch folder.
CODE_FILE = "code"  # the pickled `OwnCode`
STARTED_FILE = "started"  # made once the process is ready for jobs

Reply = bytes | str
"""A pickled outcome, or why there is none."""


def agedist_fingerprint() -> str | None:
    """A hash of the agedist that a new process would import; None if there is none."""
    hashed = hashlib.sha256()
    importlib.invalidate_caches()
    for name in _PACKAGES:
        spec = importlib.util.find_spec(name)
        if spec is None or spec.origin is None:
            return None
        for path in sorted(Path(spec.origin).parent.rglob("*.py")):
            hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()


def agedist_fault(wanted: str | None) -> str | None:
    """What is wrong with this machine's agedist, if anything."""
    found = agedist_fingerprint()
    if found == wanted:
        return None
    fault = (
        "no agedist" if found is None else "another agedist than the one that runs the experiment"
    )
    return f"{sys.executable} has {fault}; install the same one everywhere, and run again"


class Setup(NamedTuple):
    """What all processes of an experiment share."""

    run: str  # unique to one call of `benchmark`
    agedist: str | None  # its fingerprint


class _Served:
    """Pickles as a function of `serving`, which only the receiving process imports."""

    def __init__(self, name: str) -> None:
        self._name = f"{_SERVING}:{name}"

    def __call__(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(self._name)(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self._name,)


def job_environment(threads: int) -> dict[str, str]:
    """The variables that hold a process to its share of the cores, or the user's lower one."""
    asked = os.environ.get(SOLVER_THREADS, "")
    share = min(threads, int(asked)) if asked.isdecimal() and int(asked) else threads
    libraries = {name: os.environ.get(name, "1") for name in _LIBRARY_THREADS}
    return libraries | {SOLVER_THREADS: str(share)}


@contextmanager
def _inherited(environment: dict[str, str]) -> Iterator[None]:
    """A process started in this block has these variables, and Ctrl-C cannot hit it as it loads."""
    before = {name: os.environ.get(name) for name in environment}
    os.environ.update(environment)
    if sys.platform != "win32":
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def kill_descendants(pid: int) -> None:
    """End the processes that an agent has started."""
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


class _Spawner(SpawnContext):
    """Remembers the process that it makes, which its pool does not give away."""

    made: SpawnProcess | None = None

    def Process(self, *arguments: Any, **options: Any) -> SpawnProcess:  # type: ignore[override]
        self.made = SpawnProcess(*arguments, **options)
        return self.made


def _cause_of_death(exit_code: int | None, started: bool) -> str:
    """What an exit code tells. A negative one is the number of a signal."""
    if exit_code is None or exit_code < 0:
        signal_number = f" of signal {-exit_code}" if exit_code else ""
        return f"the worker process died{signal_number}, as by a crash or lack of memory"
    when = "in this job" if started else "as it started; its error is in the worker's output"
    return f"the worker process died with exit status {exit_code} {when}"


class JobProcess:
    """Does one job at a time, in a process that is started when it is needed.

    Attributes:
        failed_to_start: Whether a process has exited by itself before it could take a job.
    """

    def __init__(self, setup: Setup, environment: dict[str, str]) -> None:
        self._setup = setup
        self._environment = environment
        self._pool: ProcessPoolExecutor | None = None
        self.failed_to_start = False

    def _start(self, code: bytes) -> ProcessPoolExecutor:
        self._spawner = _Spawner()
        lifeline, self._our_end = self._spawner.Pipe(duplex=False)
        self._scratch = tempfile.mkdtemp(prefix="agedist-")
        Path(self._scratch, CODE_FILE).write_bytes(code)
        return ProcessPoolExecutor(1, self._spawner, _Served("start"), (lifeline, self._scratch))

    def submit(self, job: bytes, code: bytes, reference: str | None) -> Future[Reply]:
        """Start a pickled job, with the pickled `OwnCode` and the path of its reference."""
        if self._pool is None:
            if fault := agedist_fault(self._setup.agedist):
                refused = Future[Reply]()
                refused.set_result(fault)
                return refused
            self._pool = self._start(code)
        try:
            with _inherited(self._environment):
                return self._pool.submit(_Served("serve"), job, reference)
        except BrokenProcessPool:  # it died between jobs
            self.close()
            return self.submit(job, code, reference)

    def reply(self, future: Future[Reply]) -> Reply:
        """Wait for what `submit` started."""
        try:
            return future.result()
        except BrokenProcessPool:
            started = Path(self._scratch, STARTED_FILE).exists()
            self.close()
            exit_code = self._spawner.made.exitcode if self._spawner.made else None
            self.failed_to_start = not started and exit_code is not None and exit_code >= 0
            return _cause_of_death(exit_code, started)

    def close(self, *, busy: bool = False) -> None:
        """End the process; a busy one at once."""
        pool = self._pool
        self._pool = None
        if pool is None:
            return
        if busy and (process := self._spawner.made) and process.pid and process.is_alive():
            kill_descendants(process.pid)
            process.kill()
        pool.shutdown()
        self._our_end.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class _ThreadsProcess:
    """The process that one thread of a dask worker keeps for an experiment, with its reference."""

    def __init__(self, worker: Any, setup: Setup, limit_name: str) -> None:
        environment = job_environment(threads=1)
        if limit := worker.memory_manager.memory_limit:
            environment[limit_name] = str(limit // worker.state.nthreads)
        self.run = setup.run
        self.process = JobProcess(setup, environment)
        self.idle_timer: threading.Timer | None = None
        self._folder = Path(worker.local_directory, f"agedist-{uuid.uuid4().hex}")

    def reference_file(self, name: str, content: bytes) -> str:
        """The newest reference is kept on the disk, since a problem's jobs come together."""
        path = self._folder / name
        if not path.exists():
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder.mkdir()
            (self._folder / "partial").write_bytes(content)
            (self._folder / "partial").replace(path)
        return str(path)

    def close(self) -> None:
        """End the process and remove its files. A later job would start another."""
        self.process.close(busy=True)
        shutil.rmtree(self._folder, ignore_errors=True)


def _kept_by(worker: Any) -> tuple[threading.Lock, dict[int, _ThreadsProcess]]:
    """A dask worker's processes, by thread, and the lock for starting and ending them."""
    lock, by_thread = vars(worker).setdefault(_KEPT_AS, (threading.Lock(), {}))
    return lock, by_thread


def _is_cancelled(worker: Any, key: Any) -> bool:
    """Dask cannot stop a running task whose client is gone. It only marks it."""
    task = worker.state.tasks.get(key)
    return task is None or task.state == "cancelled"


def _close_when_idle(lock: threading.Lock, kept: _ThreadsProcess) -> None:
    """Free the process's memory if no job follows, since a killed client cannot ask for that."""

    def close_if_idle() -> None:
        with lock:
            if kept.idle_timer is timer:
                kept.close()

    timer = threading.Timer(_IDLE_SECONDS, close_if_idle)
    timer.daemon = True
    kept.idle_timer = timer
    timer.start()


def relay(
    worker: Any,
    setup: Setup,
    limit_name: str,
    job: bytes,
    code: bytes,
    reference: tuple[str, bytes] | None,
) -> Reply:
    """Have this thread's process do a job. `limit_name` is the variable for its memory limit."""
    lock, by_thread = _kept_by(worker)
    with lock:  # the environment is the whole worker's
        kept = by_thread.get(threading.get_ident())
        if kept is None or kept.run != setup.run:
            if kept:
                kept.close()
            kept = _ThreadsProcess(worker, setup, limit_name)
            by_thread[threading.get_ident()] = kept
        if kept.idle_timer:
            kept.idle_timer.cancel()
            kept.idle_timer = None
        path = kept.reference_file(*reference) if reference else None
        multiprocessing.current_process().daemon = False  # a daemon may start no process
        future = kept.process.submit(job, code, path)
    key = worker.get_current_task()
    while not wait([future], _WATCH_SECONDS).done:
        if _is_cancelled(worker, key):
            with lock:
                kept.close()
            return "the job was cancelled"
    _close_when_idle(lock, kept)
    return kept.process.reply(future)


def release(worker: Any, run: str) -> None:
    """End a dask worker's processes for an experiment that is over."""
    lock, by_thread = _kept_by(worker)
    with lock:
        for thread, kept in list(by_thread.items()):
            if kept.run == run:
                by_thread.pop(thread).close()
