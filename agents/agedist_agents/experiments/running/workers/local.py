"""Who does the jobs, and the local kind: a process for each core."""

import os
import pickle
import sys
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path

from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.running.jobs import Outcome
from agedist_agents.experiments.running.own_code.imports import GUARD_ADVICE
from agedist_agents.experiments.running.own_code.sources import OwnCode, script_file
from agedist_agents.experiments.running.workers import processes
from agedist_agents.experiments.running.workers.processes import JobProcess, Reply, Setup
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError

_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C cannot end a wait, and is handled only after it
_LOADED_AGEDIST = processes.agedist_fingerprint()  # an upgrade may follow while this still runs


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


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
    def submit(self, jobs: list[Record], reference: Path | None) -> None:
        """Queue jobs that are scored against `reference`, or that find one."""

    @abstractmethod
    def _next_reply(self) -> tuple[Record, Reply]:
        """Wait for a job to end, and give it with its process's reply."""

    @abstractmethod
    def close(self) -> None:
        """End all work."""

    def next_outcome(self) -> tuple[Record, Outcome]:
        """Wait for a job to end."""
        job, reply = self._next_reply()
        return job, Outcome(error=reply) if isinstance(reply, str) else pickle.loads(reply)


class LocalWorkers(Workers):
    """`count` processes, which share this machine's cores and memory."""

    def __init__(self, code: OwnCode, count: int) -> None:
        super().__init__(code)
        environment = processes.job_environment(threads=max(1, usable_cores() // count))
        self._idle = [JobProcess(self._setup, environment) for _ in range(count)]
        self._all = list(self._idle)
        self._memory = available_memory()
        self._solves = deque[Record]()
        self._others = deque[tuple[Record, str]]()
        self._running: dict[Future[Reply], tuple[Record, JobProcess]] = {}

    def submit(self, jobs: list[Record], reference: Path | None) -> None:
        if reference is None:
            self._solves.extend(jobs)
        else:
            self._others.extend((job, str(reference.absolute())) for job in jobs)

    def _may_solve(self, job: Record) -> bool:
        """Solves run together only if each can have its whole memory budget."""
        solving = [other for other, _ in self._running.values() if other["method"] is None]
        wanted = sum(solve["memory_budget"] for solve in (job, *solving)) * GIGABYTE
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
            with _only_a_real_script():
                future = process.submit(pickle.dumps(job), self._code, reference)
            self._running[future] = job, process

    def _next_reply(self) -> tuple[Record, Reply]:
        self._start_jobs()
        done: set[Future[Reply]] = set()
        while not done:
            done = wait(self._running, _WAKE_SECONDS, FIRST_COMPLETED).done
        future = done.pop()
        job, process = self._running.pop(future)
        self._idle.append(process)
        reply = process.reply(future)
        script = script_file()
        if process.failed_to_start and script:  # every other process would fail alike
            raise InputError(_script_failure(script))
        return job, reply

    def close(self) -> None:
        for process in self._all:
            process.close(busy=process not in self._idle)
