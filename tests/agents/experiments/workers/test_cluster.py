"""One dask cluster on this machine, taken through all that can go wrong with one."""

import hashlib
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest

from agedist_agents import Run, benchmark
from agedist_agents.experiments import runner
from agedist_agents.experiments.own_code.sources import OwnCode
from agedist_agents.experiments.workers import cluster
from agedist_env import InputError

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


@pytest.fixture
def address(tmp_path, launch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    home = without_agedist(tmp_path / "scheduler")
    launch(home, "distributed.cli.dask_scheduler", "--port", port, *LOCAL)
    return f"tcp://127.0.0.1:{port}"


def test_a_cluster_gives_the_local_table(
    tmp_path, address, launch, wait_for, in_process, monkeypatch
):
    gate, home = tmp_path / "gate", tmp_path / "home"
    gate.mkdir()
    (home / "rules").mkdir(parents=True)
    (home / "mine.py").write_text(AGENT)
    (home / "rules/__init__.py").touch()
    (home / "rules/window.py").write_text("WINDOW = 1")
    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr(runner, "write_report", lambda *_: None)
    experiment = {
        "seeds": 2,
        "curve_points": 0,
        "problems": [{"name": "small", "K": 6}],
        "policies": ["s1"],
        "agents": [
            {"agent": "mine:agent", "settings": {"gate": str(gate)}},
            {"agent": "td", "steps": 1024},
        ],
    }

    def start_worker(folder, *flags):
        options = ("--nthreads", 1, "--memory-limit", "3GB", *flags, *LOCAL)
        return launch(folder, "distributed.cli.dask_worker", address, *options)

    # No worker at first, then one that is lost. Its nanny, which makes it a daemon, replaces it.
    with ThreadPoolExecutor() as threads, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        running = threads.submit(benchmark, experiment, tmp_path / "first", scheduler=address)
        wait_for(lambda: running.done() or any("has no workers" in str(w.message) for w in caught))
        start_worker(tmp_path / "worker")
        wait_for(lambda: running.done() or list(gate.glob("*.pid")))
        assert not running.done(), running.result().missing
        (gate / "open").touch()
        job = psutil.Process(int(next(gate.glob("*.pid")).stem))
        job.parent().kill()
        wait_for(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE, 60)
        first = running.result()
    assert not first.missing
    assert first.rows == in_process(experiment, tmp_path / "local").rows
    assert [Run.load(run).agent for run in (tmp_path / "first/runs").iterdir()] == ["td"] * 2

    # The same worker runs an edited module.
    (home / "rules/window.py").write_text("WINDOW = 3")
    del experiment["agents"][1]
    second = benchmark(experiment, tmp_path / "second", scheduler=address)
    assert second.rows == in_process(experiment, tmp_path / "local second").rows
    assert second.rows[0]["cost"] != first.rows[0]["cost"]
    recorded = second.records[1]["code"]["modules"]["rules.window"]
    assert recorded == hashlib.sha256(b"WINDOW = 3").hexdigest()

    # A run that waits behind another says so, and begins once the other's client is gone.
    for path in gate.iterdir():
        path.unlink()
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(cluster, "_WATCH_SECONDS", 0.1)
    lost = cluster.ClusterWorkers(OwnCode.of(["mine:agent"]), address)
    waiting_job = next(record["job"] for record in second.records if record["job"]["seed"] == 1)
    lost.submit([waiting_job], next((tmp_path / "second/references").iterdir()))
    job = psutil.Process(int(wait_for(lambda: list(gate.glob("*.pid")))[0].stem))
    with ThreadPoolExecutor() as threads, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        next((tmp_path / "second/results").glob("*-s1-*")).unlink()
        running = threads.submit(benchmark, experiment, tmp_path / "second", scheduler=address)
        wait_for(lambda: running.done() or any("other tasks" in str(w.message) for w in caught))
        assert not running.done()
        lost._client.close()  # without a word to the workers, as when it is killed
        assert running.result(60).rows == second.rows
    assert not job.is_running()

    start_worker(without_agedist(tmp_path / "other worker"), "--no-nanny")
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with pytest.raises(InputError, match=r"worker at tcp.*another agedist.*install the same"):
        benchmark(experiment, tmp_path / "third", scheduler=address)
