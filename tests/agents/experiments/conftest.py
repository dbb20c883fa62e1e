import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import pytest

from agedist_agents import benchmark, compare
from agedist_agents.experiments import benchmark as benchmarking
from agedist_agents.experiments.running import jobs, runner
from agedist_agents.experiments.running.own_code import pickling
from agedist_agents.experiments.running.workers import serving
from agedist_agents.experiments.running.workers.local import Workers


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return found

    return wait


@pytest.fixture(scope="session")
def hard_results():
    return compare(["hard"])


@pytest.fixture(scope="module")
def launch():
    """Starts Python modules in process groups of their own, and kills what is left of them."""
    started = []

    def start(folder, *words):
        folder.mkdir(exist_ok=True)
        command = [sys.executable, "-m", *map(str, words)]
        with (folder / "errors").open("w") as errors:
            pipes = {"stdout": subprocess.PIPE, "stderr": errors, "text": True}
            started.append(subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def in_process(monkeypatch, tmp_path):
    """`benchmark` with the jobs done in this process and no report, which saves seconds.

    `before_job` is called with each job as it starts.
    """

    class Here(Workers):
        def __init__(self, code, before_job):
            super().__init__(code)
            self.waiting, self.before_job = deque(), before_job
            self.modules = {}  # the user's, which a real worker does not share with its parent
            self.imports = list(sys.path), list(sys.meta_path)
            serving._scratch = Path(tempfile.mkdtemp(dir=tmp_path))
            (serving._scratch / "code").write_bytes(self._code)
            serving._own_imports.cache_clear()
            jobs._loaded.cache_clear()

        def submit(self, jobs, reference):
            self.waiting.extend((job, reference and str(reference)) for job in jobs)

        def _next_reply(self):
            job, reference = self.waiting.popleft()
            self.before_job(job)
            with pickling.without_own_modules():
                sys.modules.update(self.modules)
                reply = serving.serve(pickle.dumps(job), reference)
                serving._own_imports().forget_object()
                self.modules = pickling.own_modules()
            return job, reply

        def close(self):
            sys.path[:], sys.meta_path[:] = self.imports

    def run(experiment, out, before_job=lambda job: None, **options):
        with monkeypatch.context() as patch:
            patch.setenv("PYTHONPATH", os.environ.get("PYTHONPATH", ""))  # the jobs change it
            patch.setattr(runner, "LocalWorkers", lambda code, _: Here(code, before_job))
            patch.setattr(jobs, "_FRONTIER_SOLVES", 2)  # only the report reads the frontier
            patch.setattr(benchmarking, "write_report", lambda *_: None)
            return benchmark(experiment, out, **options)

    yield run
    for name, module in pickling.own_modules().items():
        if str(tmp_path) in f"{vars(module).get('__file__')}{vars(module).get('__path__')}":
            del sys.modules[name]
