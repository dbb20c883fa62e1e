"""What runs inside a `JobProcess`. Only bytes that we pickled ourselves pass in and out."""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

from agedist_agents.experiments.running.jobs import Outcome, run_job
from agedist_agents.experiments.running.own_code.imports import OwnImports
from agedist_agents.experiments.running.workers.processes import (
    CODE_FILE,
    TAKEN,
    kill_descendants,
)

_scratch = Path()


def _end_with_parent() -> None:
    """Wait until the parent is gone, however it goes."""
    if parent := multiprocessing.parent_process():
        parent.join()
        kill_descendants(os.getpid())
        shutil.rmtree(_scratch, ignore_errors=True)
        os._exit(1)


def main(connection: Connection, scratch: str, idle_seconds: float | None) -> None:
    """Do jobs until no more come. Ctrl-C and standard output are left to the parent."""
    global _scratch
    _scratch = Path(scratch)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        while connection.poll(idle_seconds):
            job, reference = connection.recv()
            connection.send_bytes(TAKEN)
            connection.send_bytes(serve(job, reference))
    except (EOFError, OSError):  # the parent has finished, or is gone
        shutil.rmtree(_scratch, ignore_errors=True)
    kill_descendants(os.getpid())  # Python would wait for them


@cache
def _own_imports() -> OwnImports:
    """Set up at the first job, so that a failure becomes that job's error."""
    return OwnImports(pickle.loads((_scratch / CODE_FILE).read_bytes()), _scratch)


def serve(job: bytes, reference: str | None) -> bytes:
    """Do one job. Whatever it raises is an outcome too."""
    own = None
    try:
        own = _own_imports()
        outcome = run_job(pickle.loads(job), reference, own)
    except BaseException:  # Ctrl-C is ignored here, so even KeyboardInterrupt is the job's own
        error = traceback.format_exc()
        outcome = Outcome(error=own.in_users_terms(error) if own else error)
    return pickle.dumps(outcome)
