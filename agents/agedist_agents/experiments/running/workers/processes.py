"""The process that does jobs, and how a dask worker keeps one.

Each experiment gets new processes, locally and on a cluster, so nothing is left in memory from
an earlier one, and a crash takes only its job with it. A pool, such as loky's or the standard
library's, would fail every running job on one crash, and its workers outlive a killed parent.

This module imports nothing of agedist, and dask is sent its code: the scheduler then needs no
agedist, and a worker can say that it has none or another.
"""

import hashlib
import importlib.util
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_PACKAGES = ("agedist_env", "agedist_baselines", "agedist_agents")
# What a new process runs. It is text, so that a dask worker need not import agedist to send it.
_MAIN = "from agedist_agents.experiments.running.workers.serving import main; main(*arguments)"
SOLVER_THREADS = "OMP_NUM_THREADS"
# One thread each, unless the user says otherwise, so that sums do not depend on the machine.
_LIBRARY_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_KEPT_AS = "agedist_processes"  # the attribute of a dask worker
_WATCH_SECONDS = 0.5  # between a dask worker's looks at whether its job is still wanted
_IDLE_SECONDS = 60  # after which a cluster's process ends, since a killed client cannot end it
_EXIT_SECONDS = 10  # for a process to end by itself, which flushes an agent's open files

CODE_FILE = "code"  # the pickled `OwnCode`, in a process's scratch folder
TAKEN = b""  # what a process says as it takes a job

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


def _cause_of_death(exit_code: int, in_job: bool) -> str:
    """What an exit code tells. A negative one is the number of a signal."""
    if exit_code < 0:
        return f"the worker process died of signal {-exit_code}, as by a crash or lack of memory"
    when = "in this job" if in_job else "as it started; its error is in the worker's output"
    return f"the worker process died with exit status {exit_code} {when}"


class JobProcess:
    """Does one job at a time, in a process that is started when it is needed.

    Args:
        setup: That of the experiment.
        code: The pickled `OwnCode`.
        environment: The variables to set in the process.
        home: Where to make its scratch folder; by default among the temporary files.
        idle_seconds: How long the process waits for a job before it ends; by default for ever.

    Attributes:
        failed_to_start: Whether a process has exited by itself before it could take a job.
    """

    def __init__(
        self,
        setup: Setup,
        code: bytes,
        environment: dict[str, str],
        home: str | None = None,
        idle_seconds: float | None = None,
    ) -> None:
        self.setup = setup
        self.failed_to_start = False
        self._environment = environment
        self._idle_seconds = idle_seconds
        self._process: BaseProcess | None = None
        self._busy = False
        self._scratch = Path(tempfile.mkdtemp(prefix="agedist-", dir=home))
        (self._scratch / CODE_FILE).write_bytes(code)

    def stored(self, name: str, content: bytes) -> str:
        """The path of a reference. The newest is kept, since a problem's jobs come together."""
        path = self._scratch / "reference" / name
        if not path.exists():
            shutil.rmtree(path.parent, ignore_errors=True)
            path.parent.mkdir()
            path.with_name("partial").write_bytes(content)
            path.with_name("partial").replace(path)
        return str(path)

    def _start(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._connection, theirs = spawn.Pipe()
        arguments = theirs, str(self._scratch), self._idle_seconds
        process = spawn.Process(target=exec, args=(_MAIN, {"arguments": arguments}))
        with theirs, _inherited(self._environment):
            process.start()
            self._process = process

    def submit(self, job: bytes, reference: str | None) -> None:
        """Start a pickled job, with the path of its reference."""
        self._job = job, reference
        self._busy = True
        self._taken = False
        self._is_first_job = self._process is None
        self._fault = agedist_fault(self.setup.agedist) if self._is_first_job else None
        if self._fault:
            return
        if self._is_first_job:
            self._start()
        with suppress(OSError):  # if it has died, `reply` finds out
            self._connection.send(self._job)

    def reply(self, seconds: float = 0) -> Reply | None:
        """What came of the job, or None if it is still running after this time."""
        if self._process is None:
            return self._fault
        # The pipe alone would not tell of a crash, since an agent's own processes may hold it open.
        was_alive = self._process.is_alive()
        with suppress(EOFError, OSError):
            while self._connection.poll(seconds):
                if (message := self._connection.recv_bytes()) != TAKEN:
                    self._busy = False
                    return message
                self._taken = True
        if was_alive:
            return None
        exit_code = self._process.exitcode or 0
        self._stop()
        if not self._taken and not self._is_first_job:  # it ended between jobs
            self.submit(*self._job)
            return None
        self.failed_to_start = not self._taken and exit_code >= 0
        return _cause_of_death(exit_code, self._taken)

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        try:
            self._connection.close()
            process.join(0 if self._busy else _EXIT_SECONDS)
        finally:
            if process.pid and process.is_alive():
                kill_descendants(process.pid)
                process.kill()
                process.join()

    def close(self) -> None:
        """End the process, a busy one at once, and remove its files."""
        self._stop()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _kept_by(worker: Any) -> tuple[threading.Lock, dict[int, JobProcess]]:
    """A dask worker's idle processes, by thread, and the lock for starting and ending them."""
    lock, by_thread = vars(worker).setdefault(_KEPT_AS, (threading.Lock(), {}))
    return lock, by_thread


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
        process = by_thread.pop(threading.get_ident(), None)
        if process is None or process.setup != setup:
            if process:
                process.close()
            environment = job_environment(threads=1)
            if limit := worker.memory_manager.memory_limit:
                environment[limit_name] = str(limit // worker.state.nthreads)
            process = JobProcess(setup, code, environment, worker.local_directory, _IDLE_SECONDS)
        multiprocessing.current_process().daemon = False  # a daemon may start no process
        process.submit(job, process.stored(*reference) if reference else None)
    key = worker.get_current_task()
    while (reply := process.reply(_WATCH_SECONDS)) is None:
        # Dask cannot stop a running task whose client is gone. It only marks it.
        task = worker.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            process.close()
            return "the job was cancelled"
    with lock:
        by_thread[threading.get_ident()] = process
    return reply


def release(worker: Any, run: str) -> None:
    """End a dask worker's idle processes for an experiment that is over."""
    lock, by_thread = _kept_by(worker)
    with lock:
        for thread, process in list(by_thread.items()):
            if process.setup.run == run:
                by_thread.pop(thread).close()
