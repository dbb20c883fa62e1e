"""Each method is in a track, by what it knows."""

import pytest

from agedist_agents import Results, compare
from agedist_agents.experiments.analysis.labels import label_of
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.registry import AGENTS
from agedist_env import InputError


def method(key, entry):
    keys = {"problems": [{"name": "small", "K": 4}], "policies": []} | {key: [entry]}
    (found,) = ExperimentFile(keys).resolve().experiment.methods
    return label_of(found)


@pytest.mark.parametrize(
    ("key", "entry", "track"),
    [
        ("agents", "ppo", "model-free"),
        ("agents", "dqn", "model-free"),
        ("agents", "ppo-defaults", "model-free"),
        ("agents", "maskable-ppo", "structured"),
        ("agents", {"agent": "ppo", "settings": {"twins": 2}}, "structured"),
        ("agents", "td", "structured"),
        ("policies", "freshest", "model-free"),
        ("policies", "S1:3", "model-based"),
        ("policies", "fitted", "model-based"),
        ("policies", "numpy:argmax", "undeclared"),
        ("policies", {"policy": "numpy:argmax", "track": "model-free"}, "model-free"),
        ("agents", {"agent": "numpy:argmax", "track": "model-based"}, "model-based"),
    ],
)
def test_a_method_has_the_track_of_what_it_knows(key, entry, track):
    assert method(key, entry).track == track


@pytest.mark.parametrize("agent", AGENTS)
def test_each_of_our_agents_has_a_label(agent):
    assert method("agents", agent).description


def test_the_default_agent_is_called_what_it_is():
    assert "twin" in method("agents", "maskable-ppo").description
    alone = {"agent": "maskable-ppo", "settings": {"twins": 1}}
    assert "twin" not in method("agents", alone).description


@pytest.mark.parametrize(
    ("key", "entry", "message"),
    [
        ("policies", {"policy": "numpy:argmax", "track": "model free"}, "mean 'model-free'"),
        ("policies", {"policy": "numpy:argmax", "track": ["structured"]}, "unknown track"),
        ("policies", {"policy": "S1:3", "track": "model-free"}, "its track is model-based; leave"),
        ("agents", {"agent": "td", "track": "structured"}, "td is built in"),
    ],
)
def test_a_wrong_track_is_refused(key, entry, message):
    with pytest.raises(InputError, match=message):
        method(key, entry)


def declaring(**track):
    policy = {"policy": lambda observations: 0 * observations[:, 0]} | track
    return {"problems": [{"name": "small", "K": 4}], "policies": [policy]}


def tracks(results):
    jobs = [record["job"] for record in results.records]
    assert [job["method"] for job in jobs if job["method"]] == results.experiment["methods"]
    return [entry["track"] for entry in results.ranking]


@pytest.mark.slow
def test_a_track_is_added_corrected_and_removed_without_a_job(in_process, tmp_path):
    in_process(declaring(track="model-based"), tmp_path / "out")
    for track in ({"track": "model-free"}, {}, {"track": "structured"}):
        in_process(declaring(**track), tmp_path / "out", before_job=pytest.fail)
        assert tracks(Results.load(tmp_path / "out")) == [track.get("track", "undeclared")]


@pytest.mark.slow
def test_one_experiment_may_declare_for_all_but_two_must_agree(in_process, tmp_path):
    folders = a, b, c = [tmp_path / name for name in "abc"]
    declared = [{}, {"track": "model-free"}, {"track": "structured"}]
    for folder, track in zip(folders, declared, strict=True):
        in_process(declaring(**track), folder)
    assert tracks(compare([a, b])) == tracks(compare([b, a])) == ["model-free"]
    with pytest.raises(InputError, match="track structured, and another experiment model-free"):
        compare([a, b, c])
