"""Methods that are trained on some problems and scored on others."""

import csv
import re
import shutil
import warnings
from types import SimpleNamespace

import pytest

from agedist_agents import Results, Run, compare
from agedist_agents.experiments.benchmark import take_up
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.records import SolveJob, TransferJob
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.results import summary_of
from agedist_agents.experiments.running import jobs
from agedist_agents.experiments.storage.shipped import read_packed
from agedist_agents.sb3.settings import PPOSettings
from agedist_baselines import S1, best_strategy, evaluate, solve
from agedist_env import InputError, Problem, ProblemWarning
from oracles import DATA

SLOW, MIDDLE, FAST = (Problem(gaps=f"geometric:{rate}", eta=1) for rate in (0.1, 0.2, 0.3))
PROBLEMS = {"slow": SLOW, "middle": MIDDLE, "fast": FAST}  # K is 2, 4 and 6
KEYS = {
    "problems": [{"name": name, "problem": problem} for name, problem in PROBLEMS.items()],
    "seeds": 2,
    "eval_steps": 1280,
    "curve_points": 2,
    "policies": [],
}
STORED = DATA / "format6/experiment"


def costs(results, method, seed=None):
    return {
        problem: record["score"]["cost"]
        for (problem, name), records in results.groups().items()
        for record in records
        if name == method and record["job"]["seed"] == seed
    }


def oldest_important(size):
    """S1 with this window, as a function that takes no other shape and does not say so."""

    def policy(observations):
        assert observations.shape[1] == size
        important = observations[:, ::-1] == 2
        return (size - 1 - important.argmax(axis=1)) * important.any(axis=1)

    return policy


def s1_costs(windows):
    """From the paper's formula, which knows nothing of buffers."""
    figures = (S1(p, w).closed_form() for p, w in zip(PROBLEMS.values(), windows, strict=True))
    return pytest.approx(dict(zip(PROBLEMS, map(sum, figures), strict=True)))  # η is 1


@pytest.mark.slow
def test_an_agent_is_trained_once_for_each_seed_and_keeps_its_buffer(tmp_path, in_process):
    log = str(tmp_path / "log")

    def agent(problem, steps, seed, report_policy):
        with open(log, "a") as file:  # noqa: PTH123
            print(problem.buffer_size, seed, file=file)
        report_policy(1, oldest_important(4))
        return oldest_important(4)

    method = {"agent": agent, "name": "mine", "steps": 100, "train_on": "middle"}
    results = in_process(KEYS | {"agents": [method]}, tmp_path / "out")
    assert (tmp_path / "log").read_text().splitlines() == ["4 0", "4 1"]
    assert costs(results, "mine", 1) == s1_costs([4, 4, 4])
    assert [row["unseen"] for row in results.rows] == [True, False, True]
    assert [row["curve_points"] for row in results.rows] == [0, 2, 0]
    assert not results.warnings


@pytest.mark.slow
def test_after_a_list_a_policy_sees_what_the_lists_environment_shows(tmp_path, in_process):
    def blind(problems, steps, seed):
        assert problems == [SLOW, MIDDLE]
        return oldest_important(4)

    def told(problems, steps, seed):
        return SimpleNamespace(on=lambda problem: oldest_important(problem.buffer_size))

    def narrow(problems, steps, seed):
        return solve(problems[0]).policy

    agents = [{"agent": agent, "name": agent.__name__} for agent in (blind, told, narrow)]
    keys = KEYS | {"seeds": 1, "agents": agents, "train_on": ["slow", {"problem": MIDDLE}]}
    results = in_process(keys, tmp_path)
    assert costs(results, "blind", 0) == s1_costs([2, 4, 4])
    assert costs(results, "told", 0) == s1_costs([2, 4, 6])
    assert {row["problem"] for row in results.rows if row["unseen"]} == {"fast"}
    (warning,) = results.warnings
    assert re.match("narrow on slow, seed 0: .* a policy for one problem", warning)


@pytest.mark.slow
def test_a_policy_is_made_for_its_own_problem_even_one_outside_the_experiment(tmp_path, in_process):
    other = Problem(gaps="geometric:0.25", eta=1)
    optimal = solve(other).policy
    made = {"optimal": optimal, "line": best_strategy("line", other), "given": optimal}
    policies = [{"policy": name, "train_on": other} for name in ("optimal", "line")]
    policies += [{"policy": optimal, "name": "given", "train_on": other}, "s1"]
    results = in_process(KEYS | {"policies": policies, "train_on": "slow"}, tmp_path)
    for method, policy in made.items():
        expected = {name: evaluate(policy, p, transfer=True).cost for name, p in PROBLEMS.items()}
        assert costs(results, method) == pytest.approx(expected)
    assert all(row["unseen"] == (row["method"] != "s1") for row in results.rows)


@pytest.mark.slow
def test_each_stored_run_gives_its_rows_on_every_problem():
    results = Results.load(STORED)
    runs = {run.agent: run for run in map(Run.load, (STORED / "runs").iterdir())}
    assert (runs["ppo"].problems, runs["td"].problem) == ((SLOW, FAST), MIDDLE)
    for agent, run in runs.items():
        scores = {name: evaluate(run.policy, p, transfer=True) for name, p in PROBLEMS.items()}
        assert costs(results, agent, 0) == pytest.approx({k: s.cost for k, s in scores.items()})


@pytest.mark.slow
def test_a_lost_result_has_its_one_training_done_again(tmp_path, in_process):
    folder = shutil.copytree(STORED, tmp_path / "out")
    next(folder.glob("results/fast-ppo-*")).unlink()
    done = []
    with warnings.catch_warnings(action="ignore"):  # that the folder keeps its defaults
        results = in_process(STORED.with_suffix(".toml"), folder, done.append)
    assert [[job.label for job in work.jobs] for work in done] == [
        [f"ppo on {name}, seed 0" for name in PROBLEMS]
    ]
    policy = Run.load(folder / "runs" / done[0].id).policy
    expected = {name: evaluate(policy, problem).cost for name, problem in PROBLEMS.items()}
    assert costs(results, "ppo", 0) == pytest.approx(expected)


@pytest.mark.slow
def test_a_failed_solve_holds_up_only_the_trainings_that_need_it(tmp_path, in_process, monkeypatch):
    policies = [
        {"policy": "s1", "train_on": "slow"},
        {"policy": "s2", "train_on": "slow", "problems": ["slow", "middle"]},
    ]
    keys = KEYS | {"policies": policies}
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "solve", lambda p, **_: 1 / 0 if p == FAST else solve(p))
        results = in_process(keys, tmp_path)
    assert [row["method"] for row in results.rows] == ["s2", "s2"]
    assert ["ZeroDivisionError" in job["error"] for job in results.missing] == [True] * 4
    done = []
    assert not in_process(keys, tmp_path, done.append).missing
    assert list(map(type, done)) == [SolveJob, TransferJob]


@pytest.mark.slow
def test_another_train_on_makes_another_method(tmp_path, in_process):
    def keys(name):
        return KEYS | {"policies": [{"policy": "freshest", "train_on": name}]}

    for name in ("slow", "fast"):
        in_process(keys(name), tmp_path / name)
    with pytest.raises(InputError, match=r"different experiment.*train_on"):
        in_process(keys("fast"), tmp_path / "slow")
    merged = compare([tmp_path / "slow", tmp_path / "fast", tmp_path / "slow"])
    seen = [(row["method"], row["problem"]) for row in merged.rows if not row["unseen"]]
    assert seen == [("freshest", "slow"), ("freshest (fast)", "fast")]


def test_a_folder_keeps_the_defaults_that_came_with_the_context(tmp_path, monkeypatch):
    shutil.copy(STORED / "experiment.json", tmp_path)
    monkeypatch.setattr(PPOSettings, "implied_by", lambda *_: {"learning_rate": 0.5})
    given = ExperimentFile.read(STORED.with_suffix(".toml"))
    with pytest.warns(ProblemWarning, match="keeps the defaults"):
        take_up(tmp_path, given, given.resolve().experiment)


def test_tables_keep_seen_and_unseen_problems_apart():
    summary = summary_of(Results.load(STORED))

    def filled(table):
        return {
            (row[0].text, column.heading)
            for row in table.rows
            for cell, column in zip(row[2:], table.columns[2:], strict=True)
            if cell.text
        }

    seen, unseen = map(filled, contents.gaps_tables(summary).values())
    assert seen == {("ppo", "slow"), ("ppo", "fast"), ("td", "middle"), ("optimal", "slow")}
    assert len(unseen) == 5
    assert not seen & unseen
    assert sum("*" in cell.text for row in contents.main_table(summary).rows for cell in row) == 5


@pytest.mark.slow
def test_the_report_draws_the_gap_against_what_varies(tmp_path):
    summary = summary_of(compare([STORED], tmp_path, methods=["optimal"]))
    assert [path.name for path in tmp_path.glob("figures/against-*")] == ["against-rate.pdf"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h3>(.*?)</h3>", page) == ["Seen problems", "Unseen problems"]
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        assert [row["unseen"] for row in csv.DictReader(file)] == ["False", "True", "True"]
    line = charts.gap_against_parameter(summary, "rate").axes[0].lines[0]
    assert line.get_xdata() == pytest.approx([0.1, 0.2, 0.3])
    assert line.get_ydata() == pytest.approx([row.gap.estimate for row in summary.rows], abs=1e-9)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"eta": 0.5}, ["eta"]),
        ({"gaps": "fixed:5"}, ["burstiness"]),
        ({"probs": (0.9, 0.1), "values": (1, 30)}, ["value", "share"]),
        ({"transition": ((0.97, 0.03), (0.07, 0.93))}, ["stickiness"]),
        ({"values": (2, 20)}, ["mean"]),
        ({"buffer_size": 3}, ["size"]),
    ],
)
@pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")
def test_only_what_was_changed_counts_as_varying(change, expected):
    problems = {"a": MIDDLE, "b": Problem(**{"eta": 1} | change)}
    rows = [SimpleNamespace(is_unseen=True)]
    summary = SimpleNamespace(rows=rows, experiment=SimpleNamespace(problems=problems))
    assert charts.varying_parameters(summary) == expected


def test_the_manuals_table_is_of_the_file_that_it_shows():
    file = DATA.parents[1] / "examples/unseen.toml"
    stored = read_packed(file.with_suffix(".json.xz"))
    assert stored.experiment == ExperimentFile.read(file).resolve().experiment
    assert file.read_text("utf-8") in (DATA.parents[1] / "docs/unseen.md").read_text("utf-8")


def test_an_agent_on_the_suite_learns_its_family_unless_it_says_otherwise():
    agents = ["ppo", {"agent": "td", "train_on": False}]
    keys = {"suite": "transfer", "problems": ["inside1"], "agents": agents}
    ppo, td = ExperimentFile(keys).resolve().experiment.methods
    assert ppo.train_on == tuple(Problem.named(f"train{number}") for number in range(1, 33))
    assert td.train_on is None


def test_a_method_leaves_out_the_problems_of_another_shape():
    keys = {"problems": ["A17", "eight", "lossy", "H3"], "agents": ["td"], "train_on": "A50"}
    assert ExperimentFile(keys).resolve().experiment.methods[0].problems == ("A17", "lossy")


@pytest.mark.parametrize(
    ("kind", "method", "message"),
    [
        ("agents", {"agent": "ppo", "train_on": []}, "train_on: the list of problems is empty"),
        ("agents", {"agent": "ppo", "train_on": "midle"}, "did you mean 'middle'"),
        ("agents", {"agent": "ppo", "train_on": True}, "True is no problem"),
        ("agents", {"agent": "ppo", "train_on": ["A17", "eight"]}, "same variant and number"),
        ("agents", {"agent": "ppo", "train_on": ["eight"]}, "on slow: .* 8 levels"),
        ("agents", {"agent": "td", "train_on": "sparse"}, "on slow: .* sporadic"),
        ("agents", {"agent": "td", "train_on": ["slow", "fast"]}, "td learns one problem"),
        ("agents", {"agent": "ppo", "settings": {"context": True}}, "train on a list"),
        ("policies", {"policy": "line", "train_on": ["slow", "fast"]}, "one, not a list"),
        ("policies", {"policy": "line", "train_on": "H3"}, "does not suit the headerless"),
    ],
)
def test_what_cannot_be_trained_so_is_refused_before_any_work(kind, method, message):
    with pytest.raises(InputError, match=message):
        ExperimentFile(KEYS | {kind: [method]}).resolve()
