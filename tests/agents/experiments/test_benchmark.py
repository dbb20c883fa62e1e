import csv
import html.parser
import json
import math
import os
import signal
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from agedist_agents import Results, Run, benchmark
from agedist_agents.experiments.running.workers.local import usable_cores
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


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """One experiment with failing agents and hostile names, run by a real worker process."""
    home = tmp_path_factory.mktemp("home")
    (home / "own_agents.py").write_text(OWN_MODULE)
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
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(home)
        patch.delenv("OMP_NUM_THREADS")
        results = benchmark(experiment, home / "out", workers=1)
    rows = {(row["problem"], row["method"]): row for row in results.rows}
    return SimpleNamespace(experiment=experiment, out=home / "out", results=results, rows=rows)


@pytest.mark.slow
class TestAFinishedExperiment:
    def test_only_the_failing_agents_are_missing(self, finished):
        names = [job["method"]["name"] for job in finished.results.missing]
        assert names == ["own_agents:crashes", "own_agents:raises"]

    def test_a_crash_is_reported_with_its_exit_status(self, finished):
        assert "exit status 3 in this job" in finished.results.missing[0]["error"]

    def test_an_own_policy_costs_what_the_same_built_in_one_does(self, finished):
        own = finished.rows[HOSTILE, "own_agents:newest_important"]
        assert own["cost"] == pytest.approx(finished.rows[HOSTILE, "s2:5"]["cost"])

    def test_a_strategy_gets_its_best_parameter(self, finished):
        row = finished.rows["bits", "threshold"]
        assert (row["gap"], row["parameter"]) == (0, 2)

    def test_infinite_settings_and_a_share_of_the_cores_reach_an_agent(self, finished):
        checking_agent = finished.rows["bits", "own_agents:unbounded"]
        assert checking_agent["cost"] == finished.rows["bits", "own_agents:freshest"]["cost"]

    def test_the_results_load_as_they_were_returned(self, finished):
        assert Results.load(finished.out).rows == finished.results.rows

    def test_every_json_file_is_strict(self, finished):
        for path in finished.out.rglob("*.json"):
            assert json.loads(path.read_text(), parse_constant=pytest.fail)

    def test_the_stored_run_has_the_recorded_cost(self, finished):
        (folder,) = (finished.out / "runs").iterdir()
        (record,) = finished.results.groups()[HOSTILE, HOSTILE]
        run = Run.load(folder)
        assert evaluate(run.policy, run.problem).cost == record["score"]["cost"]

    def test_a_result_records_its_format_seed_and_libraries(self, finished):
        (record,) = finished.results.groups()[HOSTILE, HOSTILE]
        assert record["version"] == 6
        assert record["job"]["seed"] == 4
        assert record["versions"]["numpy"] == np.__version__

    def test_a_name_is_no_formula_in_the_table(self, finished):
        with (finished.out / "results.csv").open(encoding="utf-8") as stream:
            assert next(csv.DictReader(stream))["problem"] == "'" + HOSTILE

    def test_names_and_errors_stay_text_in_the_report(self, finished):
        page = (finished.out / "report.html").read_text("utf-8")
        assert "no luck" in page
        assert not {"script", "b"} & {tag for tag, _ in Tags(page).found}

    def test_the_report_holds_its_own_images(self, finished):
        tags = Tags((finished.out / "report.html").read_text("utf-8")).found
        sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
        assert [source[:10] for source in sources] == ["data:image"] * 4

    def test_its_folder_refuses_other_seeds(self, finished, monkeypatch):
        monkeypatch.syspath_prepend(finished.out.parent)
        with pytest.raises(InputError, match=r"different experiment \(other seeds\)"):
            benchmark(finished.experiment | {"seeds": [5]}, finished.out)

    def test_its_folder_refuses_edited_code(self, finished, tmp_path, monkeypatch):
        (tmp_path / "own_agents.py").write_text(OWN_MODULE.replace("== 2", "== 1"))
        monkeypatch.syspath_prepend(tmp_path)
        with pytest.raises(InputError, match=r"has changed \(in module own_agents\)"):
            benchmark(finished.experiment, finished.out)

    def test_it_writes_only_the_names_that_are_checked_for_overwriting(self, finished):
        names = {path.name for path in finished.out.iterdir()}
        rankings = {f"ranking.{suffix}" for suffix in ("csv", "md", "tex", "png")}
        assert names == {".lock", "experiment.json", "curves.csv", "figures", *WRITTEN, *rankings}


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


@pytest.mark.slow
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
