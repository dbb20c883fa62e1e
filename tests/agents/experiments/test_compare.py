import csv
import itertools
import shutil
from dataclasses import replace

import pytest

from agedist_agents import Results, compare
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.compare import _is_same_score
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.storage.formats import job_record
from agedist_agents.experiments.storage.shipped import read_shipped
from agedist_baselines.solving import reference
from agedist_baselines.support.records import tagged
from agedist_env import InputError
from made_up_results import load_experiment
from oracles import DATA

SMALL = {"problems": [{"name": "A", "K": 4}], "policies": ["s1"], "seeds": 1, "curve_points": 0}
TD = {"agent": "td", "steps": 2000}


@pytest.mark.slow
def test_experiments_merge_and_no_two_methods_share_a_name(tmp_path, in_process):
    experiments = {
        "first": SMALL | {"agents": [TD]},
        "more seeds": SMALL | {"agents": [TD], "seeds": [0, 1], "policies": ["s1", "s2"]},
        "longer": SMALL | {"agents": [TD | {"steps": 3000}]},
    }
    parts = [in_process(keys, tmp_path / name) for name, keys in experiments.items()]
    merged = compare([tmp_path / name for name in experiments], tmp_path / "all")
    rows = {row["method"]: row for row in merged.rows}
    assert list(rows) == ["td", "s1", "s2", "td (longer)"]
    assert [rows[row["method"]] for row in parts[1].rows] == parts[1].rows
    with (tmp_path / "all/differences.csv").open() as stream:
        pairs = {(row["method"], row["other"]): row for row in csv.DictReader(stream)}
    assert (len(pairs), pairs["s2", "s1"]["difference_is"]) == (12, "exact")
    assert float(pairs["s2", "s1"]["difference"]) == rows["s2"]["cost"] - rows["s1"]["cost"]
    assert "td (longer)" in (tmp_path / "all/report.html").read_text()
    for out, message in (("all", "exists"), ("first", "holds an experiment")):
        with pytest.raises(InputError, match=message):
            compare([tmp_path / "first"], tmp_path / out)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eval_seed": 1}, "eval_seed=1 and the first experiment 0"),
        ({"problems": [{"name": "A", "K": 3}]}, "problem 'A' of .* is for eta="),
        ({"problems": [{"name": "B", "K": 4}]}, "none of the problems A"),
    ],
)
def test_another_suite_is_refused(changes, message, tmp_path, in_process):
    in_process(SMALL, tmp_path / "a")
    in_process(SMALL | changes, tmp_path / "b")
    with pytest.raises(InputError, match=message):
        compare([tmp_path / "a", tmp_path / "b"])


@pytest.mark.slow
def test_no_figure_depends_on_the_order_or_on_a_coarser_curve(tmp_path, in_process):
    keys = SMALL | {"agents": [TD], "policies": []}
    experiments = {
        "fine": keys | {"seeds": [2, 0], "curve_points": 4},
        "coarse": keys | {"seeds": [0, 3], "curve_points": 2},
        "none": keys | {"seeds": [1, 2]},
    }
    fine, *_ = [in_process(keys, tmp_path / name) for name, keys in experiments.items()]
    orders = itertools.permutations(tmp_path / name for name in experiments)
    (row,), *others = [compare(order).rows for order in orders]
    assert others == [[row]] * 5
    assert (row["seeds"], row["curve_seeds"]) == (4, 2)
    for column in row:
        if column.startswith(("steps_to", "curve")):
            assert row[column] == fine.rows[0][column]


def test_one_coarse_seed_leaves_the_shipped_steps_as_they_are():
    shipped = compare(["standard"])
    runs = shipped.groups()["A17", "td"]
    job = runs[0]["job"] | {"seed": 5, "curve_points": 2}
    coarse = runs[0] | {"job": job, "curve": runs[0]["curve"][::6]}
    for records in ([coarse, *runs], [*runs, coarse]):
        (row,) = Results(shipped.experiment, records).rows
        assert (row["steps_to_1_percent_lower"], row["steps_to_1_percent"]) == (40_192, 86_272)


def test_only_finished_experiments_are_taken(tmp_path):
    for given, message in (
        ([DATA / "unfinished1/folder"], "is unfinished"),
        (["hrad"], "or a suite: hard, standard"),
        ("hard", "give a list"),
    ):
        with pytest.raises(InputError, match=message):
            compare(given)


@pytest.mark.slow
def test_the_tightest_reference_serves_all(tmp_path, in_process):
    keys = SMALL | {"problems": [{"name": "A", "K": 40}], "time_budget": 0.2}
    loose = in_process(keys | {"memory_budget": 2e-5}, tmp_path / "loose")
    in_process(keys | {"policies": ["s2"]}, tmp_path / "tight")
    assert loose.rows[0]["gap_is"] == "estimate"
    merged = compare([tmp_path / "loose", tmp_path / "tight"])
    assert [row["gap_is"] for row in merged.rows] == ["exact", "exact"]


@pytest.mark.slow
def test_a_sampled_policy_is_one_row_whatever_its_reference(tmp_path, in_process):
    keys = SMALL | {"problems": [{"name": "A", "K": 40}], "time_budget": 0.2}
    keys |= {"policies": ["line:30,3"], "eval_steps": 2560}
    (loose,) = in_process(keys | {"memory_budget": 2e-5}, tmp_path / "loose").rows
    (tight,) = in_process(keys, tmp_path / "tight").rows
    assert loose["cost"] != pytest.approx(tight["cost"], rel=1e-7)
    for order in itertools.permutations([tmp_path / "loose", tmp_path / "tight"]):
        assert compare(order).rows == [tight]


def test_two_sampled_scores_are_of_one_policy_only_if_its_ages_agree():
    score = read_shipped("hard").groups["eight", "line"][0].score
    near, far = (replace(score, cost=score.cost + n * score.cost_margin) for n in (1, 3))
    assert _is_same_score(score, near)
    assert not _is_same_score(score, far)
    assert not _is_same_score(score, replace(score, excess_age=score.excess_age + 1 / 256_000))


def test_results_of_every_format_merge(tmp_path):
    folders = [
        shutil.copytree(DATA / f"format{n}/experiment", tmp_path / str(n)) for n in (1, 2, 3, 4)
    ]
    assert len(compare(folders).rows) == 6  # td's settings are not those of the earlier formats


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["standard", "hard", "transfer"])
def test_the_shipped_results_are_of_todays_suite_and_defaults(suite):
    shipped = compare([suite])
    experiment = load_experiment(suite)
    assert tagged(shipped.experiment) == tagged(experiment)
    # When a curve is measured changes neither the training nor the final score.
    schedule = {key: experiment[key] for key in ("curve_points", "curve_start")}
    jobs = map(job_record, ExperimentFile.read(suite).resolve().experiment.jobs())
    assert tagged([r["job"] | schedule for r in shipped.records]) == tagged(list(jobs))
    assert not shipped.warnings


@pytest.mark.slow
@pytest.mark.parametrize("suite", ["standard", "hard", "transfer"])
def test_the_shipped_rows_are_whole_and_against_the_shipped_references(suite):
    summary = Summary(read_shipped(suite))
    for name, problem in summary.experiment.problems.items():
        stored = summary.findings.references[name].solution
        assert stored.exact or stored.cost == reference.shipped(problem).cost
    for row in summary.rows:
        assert row.peak_age is not None
        if row.seeds and not row.is_unseen:
            assert len(row.curves.steps) == row.seeds


@pytest.mark.slow
def test_an_own_agent_stands_beside_ours(tmp_path, in_process, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "from agedist_baselines import Threshold, freshest\n"
        "def agent(problem, steps, seed, report_policy):\n"
        "    for done in range(1, steps):\n"
        "        report_policy(done, freshest if done < 20 else Threshold(problem, 2))\n"
        "    return Threshold(problem, 2)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    keys = {"suite": "standard", "seeds": 1, "agents": [{"agent": "mine:agent", "steps": 100}]}
    assert load_experiment(keys)["problems"] == load_experiment("standard")["problems"]
    headerless = [{"name": "H3", "bits": 3}]
    with pytest.raises(InputError, match="a suite's problems are fixed; pick some"):
        load_experiment(keys | {"problems": headerless})
    keys["problems"] = ["H3"]
    own = in_process(keys, tmp_path / "out")
    assert list(own.references) == ["H3"]
    merged = compare([tmp_path / "out", "standard"])
    rows = {row["method"]: row for row in merged.rows if row["problem"] == "H3"}
    assert {"mine:agent", "td", "maskable-ppo", "threshold"} <= rows.keys()
    (entry,) = [e for e in merged.ranking if e["method"] == "mine:agent"]
    assert entry["rank"] is None
    best = compare([tmp_path / "out", "standard"], problems=["H3"]).ranking[0]
    assert (best["rank"], best["score"]) == (1, 0)
    mine = rows["mine:agent"]
    assert mine["gap"] == 0
    assert (mine["steps_to_0_1_percent_lower"], mine["steps_to_0_1_percent"]) == (15, 22)


@pytest.mark.slow
def test_a_choice_keeps_its_rows_and_is_ranked_on_its_problems(hard_results):
    problems, methods = ["lossy", "alarm"], ["network", "maskable-ppo", "s3"]
    chosen = compare(["hard"], problems=problems, methods=methods)
    rows = {(row["problem"], row["method"]): row for row in hard_results.rows}
    assert chosen.rows == [rows[pair] for pair in itertools.product(problems, methods)]
    assert [entry["method"] for entry in chosen.ranking if entry["rank"]] == methods
    for entry in chosen.ranking:
        shares = [rows[problem, entry["method"]]["avoidable_gap"] for problem in problems]
        assert entry["score"] == pytest.approx(sum(shares) / 2)
    agent = chosen.ranking[1]
    steps = [rows[problem, "maskable-ppo"]["steps"] for problem in problems]
    assert [agent["steps"], agent["least_steps"]] == steps
    assert "1M to 20M" in str(chosen)


@pytest.mark.slow
def test_what_is_not_chosen_follows_from_what_is():
    assert list(compare(["standard"], methods=["dqn"]).references) == ["A17", "A100"]
    assert all(entry["rank"] for entry in compare(["standard"], problems=["H3"]).ranking)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"problems": ["a4"]}, "unknown problem 'a4'.*A4"),
        ({"methods": ["td", 3]}, "unknown method 3"),
        ({"methods": "td"}, r"methods is 'td'; give a list of names, such as \['td', 's1'\]"),
        ({"problems": []}, "give a list of names"),
    ],
)
def test_a_wrong_choice_is_refused(choice, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare([DATA / "format5/experiment"], tmp_path / "out", **choice)
    assert not (tmp_path / "out").exists()


def test_a_chosen_method_must_have_run_on_a_chosen_problem():
    with pytest.raises(InputError, match=r"'dqn' has no results on H3;.*A17, A100"):
        compare(["standard"], problems=["H3"], methods=["td", "dqn"])
