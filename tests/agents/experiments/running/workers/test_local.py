import os
import resource
import runpy
import sys
import types
from multiprocessing import spawn

import psutil
import pytest

from agedist_agents import benchmark
from agedist_agents.experiments.records import Options, SolveJob
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_agents.experiments.running.workers import local, processes
from agedist_env import InputError, Problem, ProblemWarning

SOLVE = SolveJob("a", "A", Problem(), Options(1, 0, 0, None, time_budget=1, memory_budget=2))


@pytest.mark.parametrize(("free", "together"), [(1e9, 1), (5e9, 2), (64e9, 4)])
def test_solves_run_together_only_if_each_has_its_memory(free, together, monkeypatch):
    started = []

    monkeypatch.setattr(local, "available_memory", lambda: free)
    monkeypatch.setattr(processes.JobProcess, "submit", lambda _, job, __: started.append(job))
    monkeypatch.setattr(processes.JobProcess, "reply", lambda _: "not run")
    pool = local.LocalWorkers(OwnCode(), 4)
    pool.submit([SOLVE] * 6, None)
    pool.next_outcome()
    pool.close()
    assert len(started) == together


@pytest.mark.parametrize(("asked", "given"), [("64", "4"), ("2", "2"), ("", "4"), ("0", "4")])
def test_a_process_gets_its_share_of_the_cores_or_less(asked, given, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert processes.job_environment(threads=4)["OMP_NUM_THREADS"] == given


def test_no_process_starts_on_another_agedist():
    process = processes.JobProcess(processes.Setup("run", "the hash of another"), b"", {})
    process.submit(b"", None)
    assert "another agedist" in process.reply()
    process.close()


ECHO = """
import os
connection, _, idle_seconds = arguments
while connection.poll(idle_seconds):
    job, _ = connection.recv()
    connection.send_bytes(b"")
    if job == b"crash":
        if not os.fork():
            connection.poll(None)
        os._exit(3)
    connection.send_bytes(str(os.getpid()).encode())
"""


@pytest.fixture
def echoing(monkeypatch, wait_for):
    """A process that answers each job with its id, and ends when it is idle for a moment."""
    monkeypatch.setattr(processes, "_MAIN", ECHO)
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    setup = processes.Setup("run", processes.agedist_fingerprint())
    process = processes.JobProcess(setup, b"", {}, idle_seconds=0.2)

    def do(job):
        process.submit(job, None)
        return wait_for(process.reply)

    yield do
    process.close()


@pytest.mark.slow
def test_a_process_that_ended_while_idle_is_replaced(echoing, wait_for):
    first = psutil.Process(int(echoing(b"job")))
    wait_for(lambda: first.status() == psutil.STATUS_ZOMBIE)
    assert int(echoing(b"job")) not in (first.pid, os.getpid())


@pytest.mark.slow
def test_a_crash_is_seen_though_an_agents_own_process_lives_on(echoing):
    assert "exit status 3 in this job" in echoing(b"crash")


@pytest.mark.slow
def test_a_process_holds_no_more_files_than_are_set_aside(echoing):
    echoing(b"crash")  # the first process also starts the standard library's resource tracker
    before = psutil.Process().num_fds()
    echoing(b"job")
    assert psutil.Process().num_fds() - before == local._FILES_PER_PROCESS


@pytest.fixture
def file_limits(monkeypatch):
    """The soft and the hard limit of a process that has five files open."""
    limits = []
    monkeypatch.setattr(psutil.Process, "num_fds", lambda _: 5)
    monkeypatch.setattr(resource, "getrlimit", lambda _: limits[-1])
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.append(new))
    return limits


@pytest.mark.parametrize("hard", [1024, resource.RLIM_INFINITY])
def test_the_limit_on_open_files_is_raised_for_a_large_node(hard, file_limits):
    file_limits.append((256, hard))
    assert local._room_for(128) == 128
    assert file_limits[-1] == (397, hard)


def test_a_limit_that_cannot_be_raised_is_told(file_limits):
    file_limits.append((30, 30))
    with pytest.warns(ProblemWarning, match="room for 5 of the 16 workers; run `ulimit -n 61`"):
        assert local._room_for(16) == 5
    file_limits.append((14, 14))
    with pytest.raises(InputError, match="room for no worker"):
        local._room_for(1)


def test_a_worker_that_imports_an_unguarded_script_starts_no_experiment(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from agedist_agents import benchmark\nbenchmark('demo', out)")
    with pytest.raises(InputError, match=r"line 2 of .*script.py starts the experiment again"):
        runpy.run_path(script, {"out": tmp_path / "out"}, "__mp_main__")  # as multiprocessing does
    assert not (tmp_path / "out").exists()


def test_a_script_that_stops_its_workers_is_told_why(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text("raise RuntimeError")
    script = types.ModuleType("__main__")
    script.__file__ = str(tmp_path / "script.py")
    monkeypatch.setitem(sys.modules, "__main__", script)
    with pytest.raises(InputError, match="under `if __name__ =="):
        benchmark({"problems": [{"name": "A", "K": 3}]}, tmp_path / "out", workers=1)


def test_a_worker_is_not_told_to_import_standard_input(monkeypatch):
    prompt = types.ModuleType("__main__")
    prompt.__file__ = "<stdin>"
    monkeypatch.setitem(sys.modules, "__main__", prompt)

    def submit(process, *_):
        told = str(spawn.get_preparation_data("worker").get("init_main_from_path"))
        process.reply = lambda: told

    monkeypatch.setattr(processes.JobProcess, "submit", submit)
    pool = local.LocalWorkers(OwnCode(), 1)
    pool.submit([SOLVE], None)
    assert (pool.next_outcome()[1].error, prompt.__file__) == ("None", "<stdin>")
    pool.close()
