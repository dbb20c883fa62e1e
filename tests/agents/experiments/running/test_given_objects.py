"""`Problem` objects and callables in an experiment's keys: their names, problems and mistakes."""

import functools

import pytest

from agedist_agents.experiments.analysis.labels import is_built_in
from agedist_agents.experiments.records import Method
from agedist_baselines import S1, S3, solve
from agedist_env import InputError, Problem
from made_up_results import load_experiment

SMALL, OTHER, HEADERLESS = Problem(eta=1), Problem(eta=2), Problem(bits=2, eta=1)


def line(observations, window=1):
    return 0 * observations[:, 0]


def closure(window):
    return lambda observations: line(observations, window)


def test_a_problems_name_depends_on_that_problem_alone():
    problems = [
        Problem(eta=3.8 / 17),
        Problem(gaps="fixed:5", eta=0.5),
        Problem(gaps="fixed:5", eta=0.5000001),
        HEADERLESS,
        *(Problem(range(1, 21), [0.05] * 20, eta=eta) for eta in (1, 1.001)),
    ]
    entries = load_experiment({"problems": [*problems, {"name": "mine", "problem": SMALL}]})
    names = [entry["name"] for entry in entries["problems"]]
    assert names[:2] == ["K=17", "K=8, eta=0.5, gaps=fixed:5"]
    assert (max(map(len, names)) <= 60, names[-1]) == (True, "mine")
    assert [Problem.from_dict(e["problem"]) for e in entries["problems"]] == [*problems, SMALL]
    assert load_experiment({"problems": problems[-1:]})["problems"][0]["name"] == names[-2]


def test_callables_get_distinct_names_and_are_never_taken_for_ours():
    policies = [line, "line", functools.partial(line, window=3), closure(4), lambda o: o]
    policies += [lambda o: o, S1(SMALL, 3), S3, {"policy": line, "name": "s2"}]
    methods = load_experiment({"problems": [SMALL], "policies": policies})["methods"]
    assert [method["name"] for method in methods] == [
        *("line 2", "line", "line(window=3)", "lambda(window=4)", "lambda"),
        *("lambda 2", "s1:3", "s3", "s2"),
    ]
    assert [method["name"] for method in methods if is_built_in(Method(**method))] == ["line"]


def test_a_policy_runs_on_the_problems_that_it_suits():
    policies = [line, S3, S1(SMALL, 3), solve(OTHER).policy, {"policy": line, "problems": [SMALL]}]
    named = {"a": SMALL, "b": OTHER, "c": HEADERLESS}
    problems = [{"name": name, "problem": problem} for name, problem in named.items()]
    methods = load_experiment({"problems": problems, "policies": policies})["methods"]
    assert ["".join(method["problems"]) for method in methods] == ["abc", "ab", "ab", "b", "a"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"problems": [SMALL, SMALL]}, "'K=4, eta=1' appears twice"),
        ({"problems": [{"problem": SMALL, "eta": 2}]}, "unknown key beside problem 'eta'"),
        ({"problems": [{"name": "A", "problem": "A17"}]}, "give Problem.named"),
        ({"policies": [dict]}, r"policy 1: dict is a class.*dict\(\)"),
        ({"policies": [S1(SMALL, 3)], "problems": [HEADERLESS]}, "s1:3 suits none.*eta=1"),
        ({"policies": [{"policy": line, "problems": [OTHER]}]}, "unknown problem for <line>"),
        ({"policies": ["__main__:absent"]}, "cannot load '__main__:absent'"),
        ({"agents": [line]}, r"agent 1: line cannot be called as agent\(problem, seed=.*policies"),
    ],
)
def test_mistakes(keys, message, monkeypatch):
    monkeypatch.delattr("__main__.__file__", raising=False)
    with pytest.raises(InputError, match=message):
        load_experiment({"problems": [SMALL]} | keys)


def test_a_solution_in_place_of_its_policy():
    with pytest.raises(InputError, match=r"it is a Solution; give its \.policy"):
        load_experiment({"problems": [SMALL], "policies": [solve(SMALL)]})
