import pickle
from concurrent.futures import Future

import pytest

from agedist_agents.experiments.own_code.sources import OwnCode
from agedist_agents.experiments.workers import local, processes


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
