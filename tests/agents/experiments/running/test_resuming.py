"""A resumed experiment keeps its settings, and gives one table with one reference."""

import math
import shutil
import warnings
from dataclasses import asdict

import pytest

from agedist_agents import Results, Run
from agedist_agents.experiments import benchmark as benchmarking
from agedist_agents.experiments.definition import experiment_file
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.report.writing import write_report
from agedist_agents.experiments.results import summary_of
from agedist_agents.experiments.running import jobs
from agedist_agents.experiments.storage.folder import write_experiment
from agedist_baselines import Solution
from agedist_baselines.scoring import policy_names
from agedist_baselines.solving import solve as solving
from agedist_baselines.support import records
from agedist_env import InputError, ProblemWarning
from made_up_results import load_experiment
from oracles import DATA

EXPERIMENT = {
    "problems": [{"name": "A", "K": 40}],
    "policies": ["freshest", "s1:3", "s3:3"],
    "time_budget": 0.2,
}


def assert_one_reference(results):
    for row in results.rows:
        heading = results.references[row["problem"]]["solution"]
        for key in ("cost", "lower", "upper", "exact"):
            assert row[f"optimal_{key}"] == heading[key]
        assert row["gap"] == pytest.approx(row["cost"] / heading["cost"] - 1, abs=1e-9)


def take_memory(monkeypatch):
    """Leave too little for an exact solution at K = 40."""
    for module in (solving, jobs):
        monkeypatch.setattr(module, "available_memory", lambda: 2e4)


@pytest.fixture
def lacking_one_result(tmp_path, in_process):
    """The results of a whole experiment, whose folder then loses its last result."""
    whole = in_process(EXPERIMENT, tmp_path / "out")
    assert [row["gap_is"] for row in whole.rows] == ["exact"] * 3
    next(tmp_path.glob("out/results/*s3*")).unlink()
    return whole


def test_the_stored_reference_is_that_of_the_table(lacking_one_result, tmp_path):
    (reference,) = tmp_path.glob("out/references/*")
    assert Solution.load(reference).cost == lacking_one_result.rows[0]["optimal_cost"]


@pytest.mark.slow
def test_less_free_memory_changes_no_table(lacking_one_result, tmp_path, in_process, monkeypatch):
    take_memory(monkeypatch)
    assert in_process(EXPERIMENT, tmp_path / "out").rows == lacking_one_result.rows


def test_a_damaged_reference_is_refused(lacking_one_result, tmp_path, in_process):
    (reference,) = tmp_path.glob("out/references/*")
    reference.write_bytes(reference.read_bytes()[:-1])
    with pytest.raises(InputError, match=f"{reference.name} is truncated, damaged"):
        in_process(EXPERIMENT, tmp_path / "out")


@pytest.mark.slow
def test_a_lost_reference_waits_for_the_memory_to_make_it_again(
    lacking_one_result, tmp_path, in_process, monkeypatch
):
    next(tmp_path.glob("out/references/*")).unlink()
    with monkeypatch.context() as patch:
        take_memory(patch)
        stuck = in_process(EXPERIMENT, tmp_path / "out")
    assert stuck.rows == lacking_one_result.rows[:2]
    assert "resume with more memory free" in stuck.missing[0]["error"]
    assert in_process(EXPERIMENT, tmp_path / "out").rows == lacking_one_result.rows


@pytest.mark.slow
def test_an_experiment_that_starts_short_of_memory_says_so(tmp_path, in_process, monkeypatch):
    take_memory(monkeypatch)
    short = in_process(EXPERIMENT, tmp_path / "out")
    assert_one_reference(short)
    assert "of the memory_budget of 2 was free" in short.warnings[0]


@pytest.mark.slow
def test_the_memory_budget_reaches_the_solver(tmp_path, in_process):
    results = in_process(EXPERIMENT | {"memory_budget": 2e-5}, tmp_path / "out")
    assert not results.references["A"]["solution"]["exact"]
    assert_one_reference(results)


def change_defaults(monkeypatch):
    monkeypatch.setitem(experiment_file.CURRENT.keys, "eval_seed", 9)
    monkeypatch.setitem(experiment_file.CURRENT.keys, "policies", ["s2"])
    monkeypatch.setitem(experiment_file.CURRENT.agents["td"], "patience", 7)


@pytest.mark.slow
def test_an_unfinished_experiment_of_format_1_is_finished(tmp_path, in_process, monkeypatch):
    out = shutil.copytree(DATA / "unfinished1/folder", tmp_path / "out")
    before = Results.load(out)
    assert len(before.missing) == 2
    change_defaults(monkeypatch)
    with pytest.warns(ProblemWarning, match="keeps the defaults.*eval_seed is 0 there and 9 here"):
        results = in_process(DATA / "unfinished1/unfinished.toml", out)
    assert not results.missing
    assert_one_reference(results)
    costs = {(row["problem"], row["method"]): row["cost"] for row in results.rows}
    for row in before.rows:
        assert costs[row["problem"], row["method"]] == pytest.approx(row["cost"])
    assert costs["A150", "s3:3"] == pytest.approx(3.437563, abs=1e-6)
    seeds = results.groups()["A4", "td"]
    assert [record["job"]["method"]["settings"]["patience"] for record in seeds] == [100, 100]
    old_steps, new_steps = ([point["steps"] for point in r["curve"]] for r in seeds)
    assert old_steps == new_steps
    run = Run.load(out / "runs" / seeds[1]["job"]["id"])
    assert (run.settings["max_age"], run.settings["shades"]) == (256, 1)
    write_report(summary_of(results), out)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "first_point"), [(3, 2560), (4, 1024)])
def test_a_resumed_experiment_keeps_its_curves_schedule(version, first_point, tmp_path, in_process):
    agent = {"agent": "td", "steps": 256_000}
    keys = {"problems": [{"name": "A", "K": 3}], "seeds": 1, "policies": [], "agents": [agent]}
    keys["curve_points"] = 2
    content = {"experiment": load_experiment(keys), "defaults": asdict(experiment_file.CURRENT)}
    if version == 3:
        del content["experiment"]["curve_start"], content["defaults"]["keys"]["curve_start"]
    (tmp_path / "out").mkdir()
    (tmp_path / "out/experiment.json").write_text(records.text("experiment", version, content))
    with warnings.catch_warnings(action="ignore"):  # that the folder keeps its defaults
        (run,) = in_process(keys, tmp_path / "out").groups()["A", "td"]
    assert run["curve"][0]["steps"] == first_point


@pytest.mark.slow
def test_a_folder_keeps_its_defaults_but_not_what_the_file_dropped(
    tmp_path, in_process, monkeypatch
):
    agent = {"agent": "td", "steps": 512}
    experiment = {"problems": [{"name": "A", "K": 3}], "seeds": 1, "curve_points": 0}
    first = in_process(experiment | {"agents": [agent]}, tmp_path / "out")
    with pytest.raises(InputError, match="td settings steps is 512 there and 4000000 here"):
        in_process(experiment | {"agents": ["td"]}, tmp_path / "out")
    change_defaults(monkeypatch)
    with pytest.warns(ProblemWarning, match="keeps the defaults"):
        assert in_process(experiment | {"agents": [agent]}, tmp_path / "out").rows == first.rows


@pytest.mark.slow
def test_infinite_settings_resume_and_differ(tmp_path, in_process, monkeypatch):
    (tmp_path / "mine.py").write_text("def agent(*_, **__):\n    return lambda o: 0 * o[:, 0]")
    monkeypatch.syspath_prepend(tmp_path)

    def run(clip):
        agent = {"agent": "mine:agent", "settings": {"clip": clip, "other": math.nan}}
        keys = {"problems": [{"name": "A", "K": 3}], "seeds": 1, "policies": []}
        return in_process(keys | {"agents": [agent]}, tmp_path / "out")

    assert run(math.inf).rows == run(math.inf).rows != []
    assert run(math.inf).experiment["methods"][0]["settings"]["clip"] == math.inf
    for other in (-math.inf, None):
        with pytest.raises(InputError, match="different experiment"):
            run(other)


@pytest.fixture
def later_release(monkeypatch, tmp_path):
    """Call it, and the suites have other keys, and every policy suits every problem."""

    def upgrade():
        suites = shutil.copytree(experiment_file.SUITES, tmp_path / "suites")
        monkeypatch.setattr(experiment_file, "SUITES", suites)
        changes = {"agents": ["dqn"], "policies": ["s2:7"], "curve_points": 3, "time_budget": 1}
        read = experiment_file._read
        monkeypatch.setattr(
            experiment_file,
            "_read",
            lambda path: read(path) | (changes if path.parent == suites else {}),
        )
        monkeypatch.setattr(policy_names, "applies", lambda *_: True)

    return upgrade


def take_up(folder, source):
    given = ExperimentFile.read(source)
    benchmarking.take_up(folder, given, given.resolve().experiment)


@pytest.mark.parametrize(
    "name",
    [
        *("1/demo", "1/standard"),
        *("3/demo", "3/standard", "3/hard", "3/on-hard", "3/sparse"),
        *("4/demo", "4/standard", "4/hard", "4/on-hard", "4/sparse"),
    ],
)
def test_what_an_earlier_release_began_is_taken_up_as_it_was(name, tmp_path):
    begun = DATA / f"unfinished{name}.json"
    shutil.copy(begun, tmp_path / "experiment.json")
    file = begun.with_suffix(".toml")
    with warnings.catch_warnings(action="ignore"):  # that the folder keeps its defaults
        take_up(tmp_path, file if file.exists() else begun.stem)
    with pytest.raises(InputError, match="different experiment"):
        take_up(tmp_path, "demo" if begun.stem == "hard" else "hard")


@pytest.mark.parametrize(
    "source",
    [
        "hard",
        {"suite": "standard", "policies": ["threshold"]},
        {"problems": [{"name": "A", "K": 4}], "policies": ["s1", "threshold"]},
    ],
)
def test_a_folder_keeps_its_suite_and_each_methods_problems(source, tmp_path, later_release):
    write_experiment(tmp_path, *ExperimentFile.read(source).resolve()[:2])
    later_release()
    with pytest.warns(ProblemWarning, match="keeps the defaults"):
        take_up(tmp_path, source)


@pytest.mark.parametrize("policies", [["s1"], [{"policy": "s1", "problems": ["A"]}, "s2"]])
def test_a_folder_is_refused_to_a_file_that_asks_for_more(policies, tmp_path):
    keys = {"problems": ["A", "B"], "policies": [{"policy": "s1", "problems": ["A"]}]}
    write_experiment(tmp_path, *ExperimentFile(keys).resolve()[:2])
    with pytest.raises(InputError, match=r"different experiment \(other methods\)"):
        take_up(tmp_path, keys | {"policies": policies})


def test_a_refusal_names_the_methods_that_only_one_side_has(tmp_path):
    keys = {"problems": ["A"], "policies": ["s1", "s2"]}
    write_experiment(tmp_path, *ExperimentFile(keys).resolve()[:2])
    with pytest.raises(InputError, match=r"'s2' is only there, and 's3' is only here.*compare"):
        take_up(tmp_path, keys | {"policies": ["s1", "s3"]})


@pytest.mark.slow
def test_a_job_keeps_its_figures_if_what_is_only_for_pictures_fails(
    tmp_path, in_process, monkeypatch
):
    for name in ("frontier", "explain"):
        monkeypatch.setattr(jobs, name, lambda *_, **__: 1 / 0)
    agent = {"agent": "td", "steps": 512}
    keys = {"problems": [{"name": "A", "K": 3}], "seeds": 1, "policies": [], "agents": [agent]}
    results = in_process(keys, tmp_path / "out")
    assert (len(results.rows), results.missing) == (1, [])
    assert ["has no picture of" in note for note in results.warnings] == [True, True]
    with warnings.catch_warnings(action="error"):
        write_report(summary_of(results), tmp_path / "out")
