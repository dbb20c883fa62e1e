import json
import shutil

import pytest

from agedist_agents import Results, Run
from agedist_baselines import evaluate
from agedist_env import InputError
from oracles import DATA, reference

STORED = DATA / "format1"


def assert_has_the_stored_columns(row, stored):
    assert row.keys() >= stored.keys()
    assert row.get("settings", {}).items() >= stored.get("settings", {}).items()
    fixed = {key: stored[key] for key in stored.keys() - {"description", "settings"}}
    assert {key: row[key] for key in fixed} == pytest.approx(fixed)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "runs"), [(1, 4), (2, 1), (3, 1), (4, 1), (5, 1)])
def test_experiments_and_runs_of_each_format_still_open(version, runs):
    folder = DATA / f"format{version}/experiment"
    results, summary = Results.load(folder), json.loads((folder / "results.json").read_text())
    assert not results.missing
    for row, expected in zip(results.rows, summary["rows"], strict=True):
        assert_has_the_stored_columns(row, expected)
    trained = [record for record in results.records if record["job"]["seed"] is not None]
    assert len(trained) == runs
    for record in trained:
        run = Run.load(folder / "runs" / record["job"]["id"])
        assert evaluate(run.policy, run.problem).cost == pytest.approx(record["score"]["cost"])


@pytest.mark.parametrize("version", [4, 5])
def test_a_summary_keeps_the_columns_of_each_version(version):
    stored = json.loads((DATA / f"summary{version}/results.json").read_text())
    summary = Results.load(DATA / "format4/experiment").to_dict()
    for table in ("ranking", "rows", "differences"):
        for row, expected in zip(summary[table], stored[table], strict=True):
            assert_has_the_stored_columns(row, expected)


@pytest.mark.parametrize(
    "pattern", ["experiment.json", "results/*td*", "runs/*/run.json", "runs/*/*.npz"]
)
def test_damaged_and_newer_runs_and_results_are_refused(tmp_path, pattern):
    folder = shutil.copytree(STORED / "experiment", tmp_path / "copy")
    path = next(folder.glob(pattern))
    load, place = (Run.load, path.parent) if pattern.startswith("runs") else (Results.load, folder)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="truncated, damaged"):
        load(place)
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(whole) | {"version": 99}))
        with pytest.raises(InputError, match=r"version 99.*upgrade"):
            load(place)


@pytest.mark.parametrize(
    ("version", "name"),
    [(3, "twins"), (3, "td-sporadic"), (3, "td-coded"), (4, "ppo-suffix"), (4, "masked-mlp")],
)
def test_runs_of_formats_3_and_4_still_act_as_they_did(version, name):
    run = Run.load(DATA / f"format{version}" / name)
    costs = reference(f"format{version}/costs")
    assert evaluate(run.policy, run.problem).cost == pytest.approx(costs[name])


def test_a_run_of_format_2_with_a_model_still_opens():
    assert Run.load(DATA / "format2/run").to_dict() == Run.load(DATA / "models1/dqn").to_dict()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("results/a4-s1-4d559af4.json", '"cost": 4.85', '"cost": 4.75'),
        ("results/a4-s1-4d559af4.json", '"optimal_cost": 4.6', '"optimal_cost": 4.2'),
        ("results/a4-s1-4d559af4.json", '"excess_age": 0.6', '"excess_age": 0.7'),
        ("results/a4-77202a6a.json", '"cost": 4.6', '"cost": 4.4'),
        ("results/a4-td-7-88c6a760.json", '"seed": 7', '"seed": 5'),
        ("experiment.json", '"eta": 0.95', '"eta": 0.85'),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_changed_figure_is_refused(tmp_path, version, name, old, new):
    folder = shutil.copytree(DATA / f"format{version}/experiment", tmp_path / "copy")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match="damaged"):
        Results.load(folder)
