from functools import partial

import pytest

from agedist_baselines import adp, evaluate, freshest
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import threads
from agedist_env import InputError, Problem
from made_up_results import load_experiment
from oracles import setting_a
from visited import long_buffers

SPORADIC = Problem((0, 5, 20), (0.6, 0.25, 0.15), "uniform:2,6", 0.7, variant="sporadic")
ONE_OF_EACH = [
    {"name": "packet", "K": 5},
    {"name": "erasure", "variant": "erasure", "K": 5},
    {"name": "sporadic", "variant": "sporadic", "values": [0, 20], "K": 5},
    {"name": "headerless", "bits": 3},
]


def problems_by_method(**keys):
    methods = load_experiment({"problems": ONE_OF_EACH, **keys})["methods"]
    return {method["name"]: method["problems"] for method in methods}


def test_an_experiment_runs_each_fit_on_the_variants_that_it_takes():
    assert problems_by_method(policies=["count-age", "fitted", "network"]) == {
        "count-age": ["packet", "erasure", "sporadic"],
        "fitted": ["packet", "erasure", "sporadic"],
        "network": ["packet", "erasure"],
    }
    assert "fitted" in problems_by_method()
    assert "network" not in problems_by_method()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["count-age", "fitted"])
def test_a_fit_is_close_to_the_optimum_of_a_sporadic_source(name):
    score = evaluate(policy_names.policy_for(name, SPORADIC, None), SPORADIC, method="exact")
    assert score.gap < 0.001 < 0.1 < evaluate(freshest, SPORADIC).gap


@pytest.mark.slow
def test_network_is_the_same_close_policy_on_any_number_of_cores(monkeypatch):
    problem = setting_a(12)
    monkeypatch.setattr(policy_names, "fit_network", partial(adp.fit_network, time_budget=0.2))
    policies = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda cores=cores: cores)
        policies.append(policy_names.policy_for("network", problem, None))
    first, second = (policy.__self__(long_buffers(problem)) for policy in policies)
    assert first.tolist() == second.tolist()
    assert evaluate(policies[0], problem).gap < 0.001


@pytest.mark.parametrize("problem", [SPORADIC, Problem(bits=3)], ids=lambda one: one.variant)
def test_network_refuses_other_variants(problem):
    with pytest.raises(InputError, match=f"does not take the {problem.variant} variant") as refusal:
        policy_names.policy_for("network", problem, None)
    assert ("fit_values" in str(refusal.value)) == (problem is SPORADIC)
