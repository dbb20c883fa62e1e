"""Who does the jobs, and the local kind: a process for each core."""

import os
import pickle
import sys
import uuid
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from agedist_agents.experiments.jobs import Outcome
from agedist_agents.experiments.own_code.sources import OwnCode
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.workers import processes
from agedist_agents.experiments.workers.processes import JobProcess, Reply, Setup
from agedist_baselines.support.budget import GIGABYTE, available_memory

_LOADED_AGEDIST = processes.agedist_fingerprint()  # an upgrade may follow while this still runs


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Workers(ABC):
    """Takes jobs, and gives each outcome as it comes."""

    def __init__(self, code: OwnCode) -> None:
        self._setup = Setup(uuid.uuid4().hex, _LOADED_AGEDIST)
        self._code = pickle.dumps(code)

    @abstractmethod
    def submit(self, jobs: list[Record], reference: Path | None) -> None:
        """Queue jobs that are scored against `reference`, or that find one."""

    @abstractmethod
    def _next_reply(self) -> tuple[Record, Reply]: ...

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
        self._all, self._memory = list(self._idle), available_memory()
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
        while self._idle:
            if self._solves and self._may_solve(self._solves[0]):
                job, reference = self._solves.popleft(), None
            elif self._others:
                job, reference = self._others.popleft()
            else:
                return
            process = self._idle.pop()
            self._running[process.submit(pickle.dumps(job), self._code, reference)] = job, process

    def _next_reply(self) -> tuple[Record, Reply]:
        self._start_jobs()
        future = wait(self._running, return_when=FIRST_COMPLETED).done.pop()
        job, process = self._running.pop(future)
        self._idle.append(process)
        return job, process.reply(future)

    def close(self) -> None:
        for process in self._all:
            process.close(busy=process not in self._idle)
