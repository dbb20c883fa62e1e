import json
import shutil

import pytest

from agedist_agents import Results, Run
from agedist_baselines import evaluate
from agedist_env import InputError
from oracles import DATA

STORED = DATA / "format1"


def test_experiments_and_runs_of_format_1_still_open():
    results = Results.load(STORED / "experiment")
    summary = json.loads((STORED / "experiment/results.json").read_text())
    assert not results.missing
    for row, expected in zip(results.rows, summary["rows"], strict=True):
        assert {key: row[key] for key in expected} == pytest.approx(expected)
    trained = [record for record in results.records if record["job"]["seed"] is not None]
    assert len(trained) == 4
    for record in trained:
        run = Run.load(STORED / "experiment/runs" / record["job"]["id"])
        assert evaluate(run.policy, run.problem).cost == pytest.approx(record["score"]["cost"])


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
        path.write_text(json.dumps(json.loads(whole) | {"version": 2}))
        with pytest.raises(InputError, match=r"version 2.*upgrade"):
            load(place)
