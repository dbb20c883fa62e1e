"""Doing the jobs on a dask cluster, whose scheduler gives a lost worker's jobs to the others."""

from __future__ import annotations

import contextlib
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import distributed

from agedist_agents.experiments.records import Work
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_agents.experiments.running.workers import processes
from agedist_agents.experiments.running.workers.local import Workers
from agedist_agents.experiments.running.workers.processes import Reply, Setup
from agedist_baselines.support.memory_limits import WORKER_LIMIT
from agedist_env import InputError
from agedist_env.support.errors import warn

_CONNECT_SECONDS = 10
_WATCH_SECONDS = 2  # between looks at the workers
_PATIENCE_SECONDS = 10  # before saying that the first job is still waiting for a thread

cloudpickle.register_pickle_by_value(processes)


def _relay_task(setup: Setup) -> Callable[..., Reply]:
    """A nested function is sent as code. Any other would be sent as a name in agedist."""
    relay = processes.relay
    limit_name = WORKER_LIMIT

    def agedist_job(*arguments: Any) -> Reply:
        return relay(distributed.get_worker(), setup, limit_name, *arguments)

    return agedist_job


class ClusterWorkers(Workers):
    """The workers of the scheduler at `address`. They need no shared disk."""

    def __init__(self, code: OwnCode, address: str) -> None:
        super().__init__(code)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError):
            raise InputError(
                f"no dask scheduler answers at {address!r}; start one, and give tcp://HOST:PORT"
            ) from None
        self._address = address
        self._had_workers = True
        self._waiting_since: float | None = time.monotonic()  # None once a job has begun
        # `Future` takes a type argument only in recent releases of dask, so none is evaluated.
        self._submitted: dict[distributed.Future[Reply], Work] = {}
        self._done: queue.SimpleQueue[distributed.Future[Reply]] = queue.SimpleQueue()
        try:
            self._require_same_agedist()
            self._shared_code = self._shared(self._code)
        except BaseException:
            self._client.close()
            raise

    def _require_same_agedist(self) -> None:
        """A worker that joins later is checked by its first job."""
        self._watch_workers()
        check = processes.agedist_fault
        wanted = self._setup.agedist
        faults = self._client.run(lambda: check(wanted), on_error="ignore")
        for address, fault in faults.items():
            if fault:
                raise InputError(f"on the worker at {address}, {fault}")

    def _watch_workers(self) -> None:
        """Say so each time that the scheduler is left without workers."""
        has_workers = bool(self._client.nthreads())
        if self._had_workers and not has_workers:
            warn(
                f"the scheduler has no workers, so the jobs wait; start some with "
                f"`dask worker {self._address} --nworkers auto --nthreads 1`"
            )
        self._had_workers = has_workers

    def _watch_first_job(self) -> None:
        """Say so, once, if other work keeps all our jobs from starting."""
        if self._waiting_since is None:
            return
        if not self._had_workers:
            self._waiting_since = time.monotonic()
        elif time.monotonic() - self._waiting_since > _PATIENCE_SECONDS:
            self._waiting_since = None
            running = self._client.run(
                lambda dask_worker: [task.key for task in dask_worker.state.executing],
                on_error="ignore",
            )
            keys = {key for of_worker in running.values() for key in of_worker}
            if keys and keys.isdisjoint(future.key for future in self._submitted):
                warn(
                    f"the workers of {self._address} are busy with other tasks, so the jobs wait; "
                    "end those tasks, or start more workers"
                )

    def _shared(self, content: bytes) -> Any:
        """Sent once, and held by the scheduler: scattered data would be lost with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, content, pure=False)

    def submit(self, jobs: Sequence[Work], reference: Path | None) -> None:
        if not jobs:
            return
        task = _relay_task(self._setup)
        named = (
            None if reference is None else (reference.name, self._shared(reference.read_bytes()))
        )
        for job in jobs:
            future = self._client.submit(
                task, pickle.dumps(job), self._shared_code, named, pure=False
            )
            self._submitted[future] = job
            future.add_done_callback(self._done.put)

    def _next_reply(self) -> tuple[Work, Reply]:
        while True:
            try:
                future = self._done.get(timeout=_WATCH_SECONDS)
                break
            except queue.Empty:
                with contextlib.suppress(OSError):  # if the scheduler is gone, its jobs will say so
                    self._watch_workers()
                    self._watch_first_job()
        self._waiting_since = None
        job = self._submitted.pop(future)
        try:
            return job, future.result()
        except Exception as error:  # its workers kept dying, or the scheduler is gone
            return job, " ".join(f"{type(error).__name__}: {error}".split())
        finally:
            future.release()

    def close(self) -> None:
        release = processes.release
        run = self._setup.run
        with self._client, contextlib.suppress(OSError):
            if self._client.status == "running":
                self._client.cancel(list(self._submitted))
                self._client.run(lambda dask_worker: release(dask_worker, run), on_error="ignore")
