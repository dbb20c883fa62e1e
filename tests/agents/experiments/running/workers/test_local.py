import pickle
import runpy
import sys
import types
from concurrent.futures import Future
from multiprocessing import spawn

import pytest

from agedist_agents import benchmark
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_agents.experiments.running.workers import local, processes
from agedist_env import InputError


@pytest.mark.parametrize(("free", "together"), [(1e9, 1), (5e9, 2), (64e9, 4)])
def test_solves_run_together_only_if_each_has_its_memory(free, together, monkeypatch):
    started = []

    def submit(_, job, code, reference):
        started.append(pickle.loads(job))
        future = Future()
        future.set_result("not run")
        return future

    monkeypatch.setattr(local, "available_memory", lambda: free)
    monkeypatch.setattr(processes.JobProcess, "submit", submit)
    pool = local.LocalWorkers(OwnCode(), 4)
    pool.submit([{"method": None, "memory_budget": 2}] * 6, None)
    pool.next_outcome()
    assert len(started) == together


@pytest.mark.parametrize(("asked", "given"), [("64", "4"), ("2", "2"), ("", "4"), ("0", "4")])
def test_a_process_gets_its_share_of_the_cores_or_less(asked, given, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert processes.job_environment(threads=4)["OMP_NUM_THREADS"] == given


def test_no_process_starts_on_another_agedist():
    process = processes.JobProcess(processes.Setup("run", "the hash of another"), {})
    assert "another agedist" in process.reply(process.submit(b"", b"", None))


def test_a_wait_for_a_job_wakes_up_so_that_windows_sees_ctrl_c(monkeypatch):
    future = Future()
    timeouts = []

    def wait(futures, timeout, *_):
        timeouts.append(timeout)
        if len(timeouts) == 3:
            future.set_result("not run")
        return types.SimpleNamespace(done={each for each in futures if each.done()})

    monkeypatch.setattr(local, "wait", wait)
    monkeypatch.setattr(processes.JobProcess, "submit", lambda *_: future)
    pool = local.LocalWorkers(OwnCode(), 1)
    pool.submit([{"method": None, "memory_budget": 0}], None)
    assert pool.next_outcome()[1].error == "not run"
    assert max(timeouts) <= 1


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

    def submit(*_):
        future = Future()
        future.set_result(str(spawn.get_preparation_data("worker").get("init_main_from_path")))
        return future

    monkeypatch.setattr(processes.JobProcess, "submit", submit)
    pool = local.LocalWorkers(OwnCode(), 1)
    pool.submit([{"method": None, "memory_budget": 0}], None)
    assert (pool.next_outcome()[1].error, prompt.__file__) == ("None", "<stdin>")
