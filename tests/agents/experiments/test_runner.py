import csv
import html.parser
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from agedist_agents import Results, Run, benchmark
from agedist_baselines import evaluate
from agedist_env import InputError

OWN_MODULE = """
import os, time, pathlib
import numpy as np

def newest_important(observations):
    return (observations == 2).argmax(axis=1)

def by_seed(problem, steps, seed, gate=None):
    print("noise on standard output")
    if gate and seed == 1:  # tell the test which process is here, and wait for it
        pathlib.Path(gate, f"{os.getpid()}.pid").touch()
        for _ in range(1200):
            if pathlib.Path(gate, "open").exists():
                break
            time.sleep(0.1)
    return lambda observations: (observations[:, : seed + 2] == 2).argmax(axis=1)

def raises(problem, steps, seed):
    raise RuntimeError("<b>no luck</b>")

def crashes(problem, steps, seed):
    os._exit(3)
"""
GATED = """
seeds = 3
curve_points = 2
policies = ["s1"]
agents = [
    {{ agent = "td", steps = 5000 }},
    {{ agent = "own_agents:by_seed", settings = {{ gate = '{gate}' }} }},
    {{ agent = "a2c", steps = 1024 }},
]
problems = [{{ name = "small", K = 6 }}]
"""
HOSTILE = '=1+1 <script>alert("$x^$")</script> ../ 雪'


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture
def launch():
    """Starts Python modules in process groups of their own, and kills what is left of them."""
    started = []

    def start(folder, *words):
        folder.mkdir(exist_ok=True)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        command = [sys.executable, "-m", *map(str, words)]
        started.append(subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


class Tags(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def test_experiment_with_failing_agents_and_hostile_names(tmp_path, monkeypatch):
    (tmp_path / "own_agents.py").write_text(OWN_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    out = tmp_path / "out"
    experiment = {
        "seeds": [4],
        "curve_points": 2,
        "eval_steps": 5000,
        "problems": [{"name": HOSTILE, "K": 5}, {"name": "bits", "bits": 3}],
        "agents": [
            {"agent": "own_agents:crashes", "problems": ["bits"]},
            {"agent": "own_agents:raises", "problems": ["bits"]},
            {"agent": "td", "name": HOSTILE, "steps": 20_000},
        ],
        "policies": ["s2:5", "threshold", "count-age", "fitted", "own_agents:newest_important"],
    }
    results = benchmark(experiment, out, workers=1)
    assert [job["method"]["name"] for job in results.missing] == [
        "own_agents:crashes",
        "own_agents:raises",
    ]
    rows = {(row["problem"], row["method"]): row for row in results.rows}
    assert rows[HOSTILE, "own_agents:newest_important"]["cost"] == pytest.approx(
        rows[HOSTILE, "s2:5"]["cost"]
    )
    assert (rows["bits", "threshold"]["gap"], rows["bits", "threshold"]["parameter"]) == (0, 2)
    assert Results.load(out).rows == results.rows

    (folder,) = (out / "runs").iterdir()
    run, (record,) = Run.load(folder), results.groups()[HOSTILE, HOSTILE]
    assert evaluate(run.policy, run.problem).cost == record["score"]["cost"]
    assert (record["version"], record["job"]["seed"], record["versions"]["numpy"]) == (
        1,
        4,
        np.__version__,
    )

    with (out / "results.csv").open(encoding="utf-8") as stream:
        assert next(csv.DictReader(stream))["problem"] == "'" + HOSTILE
    page = (out / "report.html").read_text("utf-8")
    tags = Tags(page).found
    assert "no luck" in page
    assert not {"script", "b"} & {tag for tag, _ in tags}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert [source[:10] for source in sources] == ["data:image"] * 5

    with pytest.raises(InputError, match=r"different experiment \(other seeds\)"):
        benchmark(experiment | {"seeds": [5]}, out)
    (tmp_path / "own_agents.py").write_text(OWN_MODULE.replace("== 2", "== 1"))
    with pytest.raises(InputError, match="own_agents:newest_important has changed"):
        benchmark(experiment, out)
    with pytest.raises(InputError, match="no experiment's"):
        benchmark(experiment, tmp_path)


def test_interrupted_and_distributed_runs_give_the_same_table(tmp_path, launch, monkeypatch):
    gate, home = tmp_path / "gate", tmp_path / "home"
    gate.mkdir()
    home.mkdir()
    (home / "own_agents.py").write_text(OWN_MODULE)
    (home / "gated.toml").write_text(GATED.format(gate=gate))

    monkeypatch.syspath_prepend(home)

    def start(out, *options):
        for stale in gate.iterdir():
            stale.unlink()
        return launch(
            home, "agedist_cli", "benchmark", "gated.toml", "--out", out, "--json", *options
        )

    def waiting_worker():
        return psutil.Process(int(wait_for(lambda: list(gate.glob("*.pid")))[0].stem))

    def finish(process):
        (gate / "open").touch()
        printed = process.communicate(timeout=200)[0]
        assert process.returncode == 0
        return printed

    for stop, status in (
        (lambda p: os.killpg(p.pid, signal.SIGINT), 130),
        (lambda p: p.kill(), -9),
    ):
        process = start("local", "--workers", 1)
        worker = waiting_worker()
        with pytest.raises(InputError, match="another benchmark is running"):
            benchmark(home / "gated.toml", home / "local")
        stop(process)
        assert process.wait(60) == status
        wait_for(lambda w=worker: not w.is_running() or w.status() == psutil.STATUS_ZOMBIE)
    finished = {path: path.stat().st_mtime_ns for path in (home / "local/results").glob("*.json")}
    assert len(finished) == 5
    resumed = finish(start("local", "--workers", 1))
    assert finished == {path: path.stat().st_mtime_ns for path in finished}

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    launch(tmp_path / "scheduler", "distributed.cli.dask_scheduler", "--port", port, *local)
    for name in ("first", "second"):
        launch(
            tmp_path / name,
            "distributed.cli.dask_worker",
            address,
            "--nthreads",
            1,
            "--no-nanny",
            *local,
        )
    process = start("cluster", "--scheduler", address)
    waiting_worker().kill()
    assert finish(process) == resumed
    assert len(list((home / "cluster/runs").glob("*/weights.npz"))) == 6
