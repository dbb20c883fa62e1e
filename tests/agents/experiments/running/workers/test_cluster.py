"""One dask cluster on this machine, taken through all that can go wrong with one.

Each job's process takes seconds to start, so two experiments serve all the tests.
"""

import hashlib
import os
import signal
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import distributed
import psutil
import pytest

from agedist_agents import Run, benchmark
from agedist_agents.experiments import benchmark as benchmarking
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_agents.experiments.running.workers import cluster
from agedist_agents.experiments.storage.formats import parse_job
from agedist_env import InputError

pytestmark = pytest.mark.slow

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
AGENT = """
import multiprocessing, os, pathlib, time
from agedist_baselines.support.budget import available_memory
from rules.window import WINDOW

def agent(problem, steps, seed, gate):
    if seed == 1 and not pathlib.Path(gate, "open").exists():
        pathlib.Path(gate, f"{os.getpid()}.pid").touch()
        time.sleep(120)
    if "AGEDIST_WORKER_BYTES" in os.environ:
        assert available_memory() < 0.8 * 3e9
        assert os.environ["OMP_NUM_THREADS"] == "1"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        window = pool.apply(abs, (WINDOW,))
    return lambda observations: (observations[:, : window + seed] == 2).argmax(axis=1)
"""


def without_agedist(folder):
    """A working folder from which agedist cannot be imported."""
    for name in ("agedist_env", "agedist_baselines", "agedist_agents"):
        (folder / name).mkdir(parents=True)
        (folder / name / "__init__.py").write_text("raise ImportError")
    return folder


def write_agent(folder, window):
    (folder / "rules").mkdir(parents=True, exist_ok=True)
    (folder / "mine.py").write_text(AGENT)
    (folder / "rules/__init__.py").touch()
    (folder / "rules/window.py").write_text(f"WINDOW = {window}")
    return folder


def newest_within(window):
    return lambda observations: (observations[:, :window] == 2).argmax(axis=1)


def experiment(gate, *other_agents):
    """Until the folder `gate` holds "open", seed 1 leaves its process id there and hangs."""
    return {
        "seeds": 2,
        "curve_points": 0,
        "problems": [{"name": "small", "K": 6}],
        "policies": ["s1", newest_within(2)],
        "agents": [{"agent": "mine:agent", "settings": {"gate": str(gate)}}, *other_agents],
    }


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def address(home, launch):
    """That of a scheduler, which has no agedist and at first no worker."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    folder = without_agedist(home / "scheduler")
    launch(folder, "distributed.cli.dask_scheduler", "--port", port, *LOCAL)
    return f"tcp://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def start_worker(address, launch):
    def start(folder, *flags):
        options = ("--nthreads", 1, "--memory-limit", "3GB", *flags, *LOCAL)
        return launch(folder, "distributed.cli.dask_worker", address, *options)

    return start


@pytest.fixture(scope="module")
def waiting_benchmark(address, wait_for):
    """Starts `benchmark` in a thread, and gives its future once it has warned that it waits."""

    @contextmanager
    def start(keys, out, warning):
        with ThreadPoolExecutor() as threads, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            running = threads.submit(benchmark, keys, out, scheduler=address)
            wait_for(lambda: running.done() or any(warning in str(w.message) for w in caught))
            assert not running.done(), running.result().missing
            yield running

    return start


@pytest.fixture(scope="module")
def first(home, start_worker, waiting_benchmark, wait_for):
    """An experiment that finds no worker, and then loses one, which its nanny replaces."""
    gate = home / "first gate"
    gate.mkdir()
    keys = experiment(gate, {"agent": "td", "steps": 1024})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(write_agent(home / "code", window=1))
        patch.setattr(benchmarking, "write_report", lambda *_: None)
        with waiting_benchmark(keys, home / "first", "has no workers") as running:
            start_worker(home / "worker")  # its nanny makes it a daemon
            wait_for(lambda: running.done() or list(gate.glob("*.pid")))
            assert not running.done(), running.result().missing
            (gate / "open").touch()
            job = psutil.Process(int(next(gate.glob("*.pid")).stem))
            job.parent().kill()
            return SimpleNamespace(keys=keys, lost_job=job, results=running.result())


@pytest.fixture(scope="module")
def second(first, home, address, waiting_benchmark, wait_for):
    """An experiment with an edited module, which waits behind one whose client then vanishes."""
    gate = home / "second gate"
    gate.mkdir()
    keys = experiment(gate)
    job = next(record["job"] for record in first.results.records if record["job"]["seed"] == 1)
    settings = job["method"]["settings"] | {"gate": str(gate)}
    job = parse_job(job | {"method": job["method"] | {"settings": settings}})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(home / "code")
        patch.setattr(benchmarking, "write_report", lambda *_: None)
        patch.setattr(cluster, "_PATIENCE_SECONDS", 0)
        patch.setattr(cluster, "_WATCH_SECONDS", 0.1)
        other = cluster.ClusterWorkers(OwnCode.of(["mine:agent"]), address)
        other.submit([job], next((home / "first/references").iterdir()))
        (marker,) = wait_for(lambda: list(gate.glob("*.pid")))
        abandoned = psutil.Process(int(marker.stem))
        (gate / "open").touch()
        write_agent(home / "code", window=3)
        with waiting_benchmark(keys, home / "second", "other tasks") as running:
            other._client.close()  # without a word to the workers, as when it is killed
            return SimpleNamespace(keys=keys, abandoned_job=abandoned, results=running.result(100))


def test_a_cluster_that_loses_a_worker_gives_the_local_table(
    first, in_process, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(write_agent(tmp_path / "code", window=1))
    assert not first.results.missing
    assert first.results.rows == in_process(first.keys, tmp_path / "local").rows


def test_a_job_ends_with_its_worker(first, wait_for):
    job = first.lost_job
    assert wait_for(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE, 60)


def test_trained_runs_come_back_from_the_workers(first, home):
    assert [Run.load(run).agent for run in (home / "first/runs").iterdir()] == ["td"] * 2


def test_the_same_worker_runs_an_edited_module(first, second, in_process, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write_agent(tmp_path / "code", window=3))
    assert second.results.rows == in_process(second.keys, tmp_path / "local").rows
    assert second.results.rows[0]["cost"] != first.results.rows[0]["cost"]


def test_the_edited_module_is_recorded(second):
    recorded = second.results.records[1]["code"]["modules"]["rules.window"]
    assert recorded == hashlib.sha256(b"WINDOW = 3").hexdigest()


def test_a_job_ends_when_its_client_is_gone(second):
    assert not second.abandoned_job.is_running()


@pytest.mark.usefixtures("first")
def test_a_worker_with_another_agedist_is_refused(address, start_worker, tmp_path):
    worker = start_worker(without_agedist(tmp_path / "worker"), "--no-nanny")
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with pytest.raises(InputError, match=r"worker at tcp.*another agedist.*install the same"):
        benchmark({"problems": [{"name": "A", "K": 3}]}, tmp_path / "out", scheduler=address)
    os.killpg(worker.pid, signal.SIGKILL)
