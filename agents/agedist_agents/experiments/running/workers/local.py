"""Who does the jobs, and the local kind: a process for each core."""

import os
import pickle
import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil

from agedist_agents.experiments.records import SolveJob, Work
from agedist_agents.experiments.running.jobs import Outcome
from agedist_agents.experiments.running.own_code.imports import GUARD_ADVICE
from agedist_agents.experiments.running.own_code.sources import OwnCode, script_file
from agedist_agents.experiments.running.workers import processes
from agedist_agents.experiments.running.workers.processes import JobProcess, Reply, Setup
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError
from agedist_env.support.errors import warn

_POLL_SECONDS = 0.02  # between looks at the running jobs
_FILES_PER_PROCESS = 3  # the file descriptors that we hold for each
_SPARE_FILES = 8  # for starting a process, and for writing results
_LOADED_AGEDIST = processes.agedist_fingerprint()  # an upgrade may follow while this still runs


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _room_for(count: int) -> int:
    """How many of `count` processes the limit on open files allows, once it is raised for them."""
    if sys.platform == "win32":
        return count
    import resource  # Windows has none

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    others = psutil.Process().num_fds() + _SPARE_FILES
    needed = others + count * _FILES_PER_PROCESS
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return count
    limit = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    room = (limit - others) // _FILES_PER_PROCESS
    fix = f"run `ulimit -n {needed}` first, or ask for a higher limit"
    if room < 1:
        raise InputError(f"a limit of {limit} open files leaves room for no worker; {fix}")
    if room < count:
        warn(f"a limit of {limit} open files leaves room for {room} of the {count} workers; {fix}")
    return room


@contextmanager
def _only_a_real_script() -> Iterator[None]:
    """A new process imports the `__file__` of `__main__`, which a prompt may have set too."""
    main = vars(sys.modules["__main__"])
    hidden = {} if script_file() or "__file__" not in main else {"__file__": main.pop("__file__")}
    try:
        yield
    finally:
        main.update(hidden)


def _script_failure(script: Path) -> str:
    """Why a new process ended while Python was importing the user's script into it."""
    return (
        f"a worker stopped while it imported {script}, as every new process does (its error is "
        f"above); {GUARD_ADVICE}, with all else that should run only once"
    )


class Workers(ABC):
    """Takes jobs, and gives each outcome as it comes."""

    def __init__(self, code: OwnCode) -> None:
        self._setup = Setup(uuid.uuid4().hex, _LOADED_AGEDIST)
        self._code = pickle.dumps(code)

    @abstractmethod
    def submit(self, jobs: Sequence[Work], reference: Path | None) -> None:
        """Queue jobs that are scored against `reference`, or that find one."""

    @abstractmethod
    def _next_reply(self) -> tuple[Work, Reply]:
        """Wait for a job to end, and give it with its process's reply."""

    @abstractmethod
    def close(self) -> None:
        """End all work."""

    def next_outcome(self) -> tuple[Work, Outcome]:
        """Wait for a job to end."""
        job, reply = self._next_reply()
        return job, Outcome(error=reply) if isinstance(reply, str) else pickle.loads(reply)


class LocalWorkers(Workers):
    """`count` processes, which share this machine's cores and memory."""

    def __init__(self, code: OwnCode, count: int) -> None:
        super().__init__(code)
        count = _room_for(count)
        environment = processes.job_environment(threads=max(1, usable_cores() // count))
        self._idle = [JobProcess(self._setup, self._code, environment) for _ in range(count)]
        self._all = list(self._idle)
        self._memory = available_memory()
        self._solves = deque[Work]()
        self._others = deque[tuple[Work, str]]()
        self._running: dict[JobProcess, Work] = {}

    def submit(self, jobs: Sequence[Work], reference: Path | None) -> None:
        if reference is None:
            self._solves.extend(jobs)
        else:
            self._others.extend((job, str(reference.absolute())) for job in jobs)

    def _may_solve(self, job: Work) -> bool:
        """Solves run together only if each can have its whole memory budget."""
        solving = [other for other in self._running.values() if isinstance(other, SolveJob)]
        wanted = sum(solve.options.memory_budget for solve in (job, *solving)) * GIGABYTE
        return not solving or wanted <= self._memory

    def _start_jobs(self) -> None:
        """Give each idle process a job. Solves go first, since other jobs wait for them."""
        while self._idle:
            if self._solves and self._may_solve(self._solves[0]):
                job = self._solves.popleft()
                reference = None
            elif self._others:
                job, reference = self._others.popleft()
            else:
                return
            process = self._idle.pop()
            self._running[process] = job
            process.submit(pickle.dumps(job), reference)

    def _wait(self) -> tuple[JobProcess, Reply]:
        while True:
            for process in self._running:
                if (reply := process.reply()) is not None:
                    return process, reply
            time.sleep(_POLL_SECONDS)

    def _next_reply(self) -> tuple[Work, Reply]:
        with _only_a_real_script():
            self._start_jobs()
            process, reply = self._wait()
        self._idle.append(process)
        script = script_file()
        if process.failed_to_start and script:  # every other process would fail alike
            raise InputError(_script_failure(script))
        return self._running.pop(process), reply

    def close(self) -> None:
        for process in self._all:
            process.close()
