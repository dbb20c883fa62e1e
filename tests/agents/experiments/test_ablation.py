"""The manual's ablation adds one thing at a time, and stored results are of today's agents."""

import itertools
from pathlib import Path

import pytest

from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.storage.shipped import read_packed
from made_up_results import load_experiment

ROOT = Path(__file__).parents[3]
FILE = ROOT / "examples/ablation.toml"


def test_each_step_from_our_hyperparameters_on_changes_one_setting():
    steps = [
        method["settings"] | {"agent": method["source"]}
        for method in load_experiment(FILE)["methods"]
    ]
    assert {step["steps"] for step in steps} == {200_000}
    changed = [
        [key for key in before if before[key] != after[key]]
        for before, after in itertools.pairwise(steps[1:])
    ]
    assert changed == [["reward"], ["centring"], ["agent"], ["network"], ["twins"]]


@pytest.mark.parametrize(
    "file", [FILE, *sorted(ROOT.glob("benchmarks/*.toml"))], ids=lambda f: f.stem
)
def test_the_stored_results_are_of_their_file(file):
    stored = read_packed(file.with_suffix(".json.xz"))
    assert stored.experiment == ExperimentFile.read(file).resolve().experiment
