import pytest

from agedist_agents.experiments.definition.experiment_file import ExperimentFile, suite_names
from agedist_agents.experiments.running import jobs
from agedist_agents.experiments.storage.shipped import read_shipped, shipped_suites
from agedist_baselines.solving.reference import shipped
from agedist_env import Problem, ProblemWarning
from agedist_env.named_problems import NAMED_PROBLEMS


def test_the_suites_have_all_the_named_problems():
    found = {}
    for suite in suite_names():
        found |= ExperimentFile.read(suite).resolve().experiment.problems
    assert found.keys() == {name for name in NAMED_PROBLEMS if not name.startswith("train")}
    assert found == {name: Problem.named(name) for name in found}


@pytest.mark.slow
@pytest.mark.parametrize("suite", shipped_suites())
def test_our_results_are_on_the_problems_of_those_names(suite):
    for name, problem in read_shipped(suite).experiment.problems.items():
        assert problem == Problem.named(name)


def test_a_misspelt_name_is_the_default_problem_as_it_always_was_but_with_a_warning():
    with pytest.warns(ProblemWarning, match="did you mean 'alarm'"):
        found = ExperimentFile.read({"problems": ["alram"]}).resolve()
    assert found.experiment.problems == {"alram": Problem()}


@pytest.mark.slow
@pytest.mark.parametrize(("budgets", "is_shipped"), [({}, True), ({"time_budget": 0.1}, False)])
def test_only_default_budgets_get_the_shipped_reference(budgets, is_shipped):
    experiment = ExperimentFile.read({"problems": ["A1000"], "policies": []} | budgets).resolve()
    (job,) = experiment.experiment.jobs()
    figures, _ = jobs._reference(job.problem, job.options.time_budget, job.options.memory_budget)
    assert (figures["lower"] == shipped(job.problem).lower) == is_shipped
