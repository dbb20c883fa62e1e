import csv
import html.parser
import json
import math
import os
import signal

import numpy as np
import psutil
import pytest

from agedist_agents import Results, Run, benchmark
from agedist_agents.experiments.workers.local import usable_cores
from agedist_baselines import evaluate
from agedist_env import InputError

OWN_MODULE = """
import math, os, time, pathlib
import numpy as np

def newest_important(observations):
    return (observations == 2).argmax(axis=1)

newest_important.window = np.int64(5)

def freshest(observations):
    return 0 * observations[:, 0]

freshest.window = np.ones(3)

def by_seed(problem, steps, seed, gate=None):
    print("noise on standard output")
    if gate and seed == 1:  # tell the test which process is here, and wait for it
        pathlib.Path(gate, f"{os.getpid()}.pid").touch()
        for _ in range(1200):
            if pathlib.Path(gate, "open").exists():
                break
            time.sleep(0.1)
    return lambda observations: (observations[:, : seed + 2] == 2).argmax(axis=1)

def unbounded(problem, steps, seed, clip, span, threads):
    assert (clip, span[0], math.isnan(span[1])) == (math.inf, -math.inf, True)
    assert os.environ["OMP_NUM_THREADS"] == str(threads)
    span.clear()
    return freshest

def raises(problem, steps, seed):
    raise KeyboardInterrupt("<b>no luck</b> \\ud800")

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
]
problems = [{{ name = "small", K = 6 }}]
"""
WRITTEN = (
    *("results", "references", "runs"),
    *("report.html", "results.csv", "results.json", "differences.csv", "gaps.png"),
)
HOSTILE = '=1+1 <script>alert("$x^$")</script> ../ 雪'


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
    monkeypatch.delenv("OMP_NUM_THREADS")
    out = tmp_path / "out"
    settings = {"clip": math.inf, "span": [-math.inf, math.nan], "threads": usable_cores()}
    experiment = {
        "seeds": [4],
        "curve_points": 2,
        "eval_steps": 5000,
        "problems": [{"name": HOSTILE, "K": 5}, {"name": "bits", "bits": 3}],
        "agents": [
            {"agent": "own_agents:crashes", "problems": ["bits"]},
            {"agent": "own_agents:raises", "problems": ["bits"]},
            {"agent": "td", "name": HOSTILE, "steps": 20_000, "problems": [HOSTILE]},
            {"agent": "own_agents:unbounded", "problems": ["bits"], "settings": settings},
        ],
        "policies": [
            *("s2:5", "threshold", "count-age", "fitted"),
            *("own_agents:newest_important", "own_agents:freshest"),
        ],
    }
    results = benchmark(experiment, out, workers=1)
    assert [job["method"]["name"] for job in results.missing] == [
        "own_agents:crashes",
        "own_agents:raises",
    ]
    assert "exit status 3 in this job" in results.missing[0]["error"]
    rows = {(row["problem"], row["method"]): row for row in results.rows}
    assert rows[HOSTILE, "own_agents:newest_important"]["cost"] == pytest.approx(
        rows[HOSTILE, "s2:5"]["cost"]
    )
    assert (rows["bits", "threshold"]["gap"], rows["bits", "threshold"]["parameter"]) == (0, 2)
    assert Results.load(out).rows == results.rows
    assert (
        rows["bits", "own_agents:unbounded"]["cost"] == rows["bits", "own_agents:freshest"]["cost"]
    )
    for path in out.rglob("*.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)  # strict JSON

    (folder,) = (out / "runs").iterdir()
    run, (record,) = Run.load(folder), results.groups()[HOSTILE, HOSTILE]
    assert evaluate(run.policy, run.problem).cost == record["score"]["cost"]
    assert (record["version"], record["job"]["seed"], record["versions"]["numpy"]) == (
        4,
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
    assert [source[:10] for source in sources] == ["data:image"] * 7

    with pytest.raises(InputError, match=r"different experiment \(other seeds\)"):
        benchmark(experiment | {"seeds": [5]}, out)
    (tmp_path / "own_agents.py").write_text(OWN_MODULE.replace("== 2", "== 1"))
    with pytest.raises(InputError, match=r"has changed \(in module own_agents\)"):
        benchmark(experiment, out)
    # The test below tries each name that a benchmark writes to.
    assert {path.name for path in out.iterdir()} == {".lock", "experiment.json", *WRITTEN}


def test_a_new_folder_may_hold_files_that_a_benchmark_does_not_write(tmp_path, in_process):
    (tmp_path / "slurm-4711.out").write_text("log")
    (tmp_path / "results").mkdir()
    (tmp_path / "mine.toml").write_text('problems = [{ name = "A", K = 3 }]\npolicies = []')
    assert not in_process(tmp_path / "mine.toml", tmp_path).missing
    assert (tmp_path / "slurm-4711.out").read_text() == "log"


@pytest.mark.parametrize("name", WRITTEN)
def test_a_file_of_the_users_is_never_overwritten(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} is no experiment's"):
        benchmark({"problems": [{"name": "A", "K": 3}]}, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_interrupted_run_resumes(tmp_path, launch, wait_for, monkeypatch, in_process):
    gate, home = tmp_path / "gate", tmp_path / "home"
    gate.mkdir()
    home.mkdir()
    (home / "own_agents.py").write_text(OWN_MODULE)
    (home / "gated.toml").write_text(GATED.format(gate=gate))
    monkeypatch.syspath_prepend(home)

    process = launch(home, "agedist_cli", "benchmark", "gated.toml", "--workers", 1, "--json")
    (marker,) = wait_for(lambda: list(gate.glob("*.pid")) or process.poll())
    with pytest.raises(InputError, match="another benchmark is running"):
        benchmark(home / "gated.toml", home / "results/gated")
    os.killpg(process.pid, signal.SIGINT)
    assert (process.wait(60), process.stdout.read()) == (130, "")
    assert "Traceback" not in (home / "errors").read_text()
    assert not psutil.pid_exists(int(marker.stem))

    finished = {path: path.stat().st_mtime_ns for path in home.glob("results/*/results/*.json")}
    assert len(finished) == 5
    (gate / "open").touch()
    resumed = in_process(home / "gated.toml", home / "results/gated")
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert not resumed.missing
    assert resumed.rows == in_process(home / "gated.toml", home / "whole").rows
