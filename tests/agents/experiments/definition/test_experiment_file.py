import shutil
import warnings

import numpy as np
import pytest

from agedist_agents import benchmark, compare
from agedist_baselines import S1, evaluate
from agedist_env import InputError, Problem, ProblemWarning
from made_up_results import load_experiment
from oracles import DATA

GRID = 'problems = ["A"]\nagents = [{agent = "td", grid = '
CLEAN = 'name = "café"\n[[problems]]\nname = "A"\ngaps = "file:gaps.csv"\nK = 5.0\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_experiment_files_as_people_save_them(tmp_path, encoding, recwarn):
    (tmp_path / "gaps.csv").write_text("2\n6\n")
    (tmp_path / "e.toml").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    loaded = load_experiment(tmp_path / "e.toml")
    assert loaded["name"] == "café"
    assert Problem.from_dict(loaded["problems"][0]["problem"]) == Problem(
        gaps={2: 0.5, 6: 0.5}, eta=0.95
    )
    assert [w.category for w in recwarn] == [ProblemWarning] * (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('seed = 3\nproblems = ["A"]', "did you mean 'seeds'"),
        ('[[problems]]\nname = "A"\netta = 1', "problem 1: unknown key 'etta'; did you mean 'eta'"),
        ('[[problems]]\nname = "A"\neta = 0,25', "line 3"),
        ('[[problems]]\nname = "A"\neta = 1\nK = 3', "only one"),
        ('[problems]\nname = "A"', r"\[\[problems\]\]"),
        ("seeds = 2", "no problems"),
        ('problems = ["A", "A"]', "'A' appears twice"),
        ('problems = ["A"]\nseeds = [1, 1]', "seed 1 appears twice"),
        ('problems = ["A"]\nagents = ["dqm"]', "did you mean 'dqn'"),
        ('problems = ["A"]\nagents = ["absent_module:f"]', "needs module 'absent_module'"),
        (
            'problems = ["A1"]\nagents = [{agent = "td", problems = ["A2"]}]',
            "unknown problem for td",
        ),
        ('suite = "hard"\nproblems = ["alram"]', "did you mean 'alarm'"),
        ('suite = "hard"\nproblems = []', "pick some by name"),
        ('suite = "hard"\nproblems = ["alarm", "alarm"]', "'alarm' appears twice"),
        (GRID + "{shades = 2}}]", "agent 1: the grid's shades is 2; give a list"),
        (GRID + "{shades = []}}]", "give a list of the values"),
        (GRID + "{shades = [1, 1]}}]", r"'td \(shades=1\)' appears twice"),
        (GRID + "{shades = [1, 0]}}]", "shades is 0"),
        (GRID + "{shade = [1]}}]", "did you mean 'shades'"),
        (GRID + "{steps = [9]}, steps = 5}]", "steps is in the grid and is also fixed"),
        (GRID + f"{{steps = {[*range(101)]}, envs = {[*range(100)]}}}}}]", "over 10,000"),
        ('problems = ["A"]\npolicies = ["s1:x"]', "write s1:5"),
        ('problems = ["A"]\nmemory_budget = 0', "memory_budget is 0"),
        ('problems = ["A"]\ntime_budget = inf', "time_budget is inf"),
        ('problems = ["A"]\neval_steps = 1e20', "from 1 to 9,223,372,036,854,775,807"),
        (
            'problems = ["A"]\nagents = [{agent = "json:loads", settings = {day = 2026-01-01}}]',
            "day is .*cannot be stored",
        ),
    ],
)
def test_faulty_experiment_files(tmp_path, text, message):
    (tmp_path / "e.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        benchmark(tmp_path / "e.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_standard_suite_is_fixed():
    suite = load_experiment("standard")
    sizes = {entry["name"]: entry["problem"]["buffer_size"] for entry in suite["problems"]}
    assert sizes == {"A17": 17, "A100": 100, "A300": 300, "A1000": 1000, "B50": 50, "H3": 13}
    assert (suite["seeds"], suite["eval_steps"], suite["eval_seed"]) == (
        [0, 1, 2, 3, 4],
        256_000,
        0,
    )


def test_recordings_are_read_from_beside_the_file(tmp_path):
    (tmp_path / "link.csv").write_text("time\n1\n3\n9\n")
    (tmp_path / "worth.csv").write_text("1\n1\n1\n20\n")
    (tmp_path / "e.toml").write_text(
        '[[problems]]\nname = "A"\ngaps = "times:link.csv"\nimportance = "worth.csv"'
    )
    with warnings.catch_warnings(action="ignore"):  # the recordings are short
        (entry,) = load_experiment(tmp_path / "e.toml")["problems"]
    assert Problem.from_dict(entry["problem"]) == Problem((1, 20), (0.75, 0.25), {2: 0.5, 6: 0.5})


def test_the_hard_suite_is_fixed():
    suite = load_experiment("hard")
    problems = {entry["name"]: Problem.from_dict(entry["problem"]) for entry in suite["problems"]}
    facts = {name: (p.buffer_size, p.mean_gap, p.mean_value) for name, p in problems.items()}
    assert facts == {
        "alarm": pytest.approx((1000, 50, 20.98)),
        "sticky": pytest.approx((2000, 5, 4.8)),
        "eight": pytest.approx((200, 5, 4.96)),
        "sparse": pytest.approx((50, 5, 1.5)),
        "outages": pytest.approx((300, 5, 6)),
        "lossy": pytest.approx((200, 20, 2.9)),
    }
    assert (suite["seeds"], suite["eval_steps"], suite["eval_seed"]) == (
        [0, 1, 2, 3, 4],
        256_000,
        0,
    )


def test_a_grid_is_the_same_as_an_entry_for_each_combination():
    keys = {"problems": [{"name": "A", "K": 3}], "policies": []}
    grid = {"steps": range(100, 300, 100), "shades": np.array([1, 2])}
    swept = {"agent": "td", "settings": {"envs": 4}, "grid": grid}
    by_hand = [
        {
            "agent": "td",
            "name": f"td (steps={steps}, shades={shades})",
            "steps": steps,
            "settings": {"envs": 4, "shades": shades},
        }
        for steps in (100, 200)
        for shades in (1, 2)
    ]
    assert load_experiment(keys | {"agents": [swept]}) == load_experiment(
        keys | {"agents": by_hand}
    )


@pytest.mark.slow
def test_each_point_of_a_grid_reaches_an_own_agent_and_resumes(tmp_path, in_process):
    def mine(problem, steps, seed, window):
        return lambda observations: (observations[:, :window] == 2).argmax(axis=1)

    agents = [{"agent": mine, "grid": {"window": [1, 3]}}]
    keys = {"problems": [{"name": "A", "K": 4}], "seeds": 1, "policies": ["freshest", "s2:3"]}
    rows = in_process(keys | {"agents": agents}, tmp_path / "out").rows
    assert [row["method"] for row in rows[:2]] == ["mine (window=1)", "mine (window=3)"]
    assert [row["settings"].get("window") for row in rows] == [1, 3, None, None]
    assert [row["cost"] for row in rows[:2]] == pytest.approx([row["cost"] for row in rows[2:]])
    assert in_process(keys | {"agents": agents}, tmp_path / "out", pytest.fail).rows == rows
    chosen = compare([tmp_path / "out"], methods=["mine"]).rows
    assert [row["method"] for row in chosen] == ["mine (window=1)", "mine (window=3)"]


def test_an_experiment_picks_some_problems_of_a_suite():
    whole = {entry["name"]: entry for entry in load_experiment("hard")["problems"]}
    part = load_experiment({"suite": "hard", "problems": ["lossy", "alarm"], "agents": ["td"]})
    assert part["problems"] == [whole["lossy"], whole["alarm"]]
    assert part["methods"][0]["problems"] == ["lossy", "alarm"]


@pytest.mark.slow
def test_a_folder_in_which_a_bare_name_labelled_the_default_problem_resumes(tmp_path, in_process):
    folder = tmp_path / "out"
    shutil.copytree(DATA / "format5/labelled", folder)
    keys = {"problems": ["A17"], "policies": ["freshest", "s1:3"]}
    rows = in_process(keys, folder).rows
    assert [row["method"] for row in rows] == ["freshest", "s1:3"]
    assert rows[1]["cost"] == pytest.approx(evaluate(S1(Problem(), 3), Problem()).cost)
