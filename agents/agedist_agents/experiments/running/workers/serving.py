"""What runs inside a `JobProcess`. Only bytes that we pickled ourselves pass in and out."""

import contextlib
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
    STARTED_FILE,
    kill_descendants,
)

_scratch = Path()


def _end_with_parent(lifeline: Connection) -> None:
    """Nothing is ever sent on `lifeline`, so reading it returns only when the parent is gone."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    kill_descendants(os.getpid())
    shutil.rmtree(_scratch, ignore_errors=True)
    os._exit(1)


def start(lifeline: Connection, scratch: str) -> None:
    """Leave Ctrl-C and standard output to the parent, and end when it does, however it does."""
    global _scratch
    _scratch = Path(scratch)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    (_scratch / STARTED_FILE).touch()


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
