import gymnasium as gym
import numpy as np
import pytest

from agedist_baselines import RecordRegret, evaluate, freshest, solve
from agedist_baselines.solving import reference
from agedist_baselines.solving.reference import SHIPPED, shipped, shipped_path
from agedist_env import Problem
from agedist_env.named_problems import NAMED_PROBLEMS

pytestmark = pytest.mark.filterwarnings("ignore:the bracket on J")
SCORED = {name for name in NAMED_PROBLEMS if not name.startswith("train")}
STICKY = {"transition": [[0.99, 0.01], [0.04, 0.96]], "eta": 0.0019}


def test_the_files_are_those_that_are_listed_and_are_small():
    paths = list(shipped_path("any").parent.iterdir())
    assert {path.stem for path in paths} == set(SHIPPED)
    assert sum(path.stat().st_size for path in paths) < 5e6


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(SCORED - {*SHIPPED, "A300"}))
def test_a_named_problem_without_a_file_is_exact(name):
    """Another test solves A300."""
    assert reference.find_reference(Problem.named(name)).exact


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_reference_is_narrow_and_its_policy_still_has_its_cost(name):
    problem = Problem.named(name)
    found = shipped(problem)
    assert found.problem == problem
    assert found.width <= (1.4e-4 if name == "sparse" else 1e-4)
    score = evaluate(found.policy, problem, steps=15_360, warmup=0)
    assert (score.optimal_lower, score.optimal_upper) == (found.lower, found.upper)
    assert abs(score.cost - found.cost) <= 2 * score.cost_margin < 0.01 * found.cost
    assert abs(score.excess_age - found.excess_age) <= 5 * score.age_stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["outages", "eight"])
def test_a_network_s_reference_overlaps_the_bracket_of_a_table(name):
    found = shipped(Problem.named(name))
    other = solve(found.problem, method="count-age", time_budget=0.7)
    assert max(found.lower, other.lower) < min(found.upper, other.upper)
    assert other.width < 0.01


@pytest.mark.parametrize(
    "fields",
    [
        STICKY,
        STICKY | {"eta": np.nextafter(0.0019, 0), "gaps": "geometric:.20"},
        STICKY | {"variant": "erasure"},
    ],
)
def test_a_reference_is_found_by_the_problem_s_content(fields):
    problem = Problem(**fields)
    found = shipped(problem)
    named = shipped(Problem.named("sticky"))
    assert (found.problem, found.lower, found.upper) == (problem, named.lower, named.upper)
    assert found._values.problem == problem


@pytest.mark.parametrize(
    "change",
    [
        {"eta": 0.0019 * (1 + 1e-9)},
        {"values": (1, 20.0001), "buffer_size": 2000},
        {"transition": [[0.99, 0.01], [0.05, 0.95]]},
        {"probs": (0.8, 0.2)},
        {"gaps": "fixed:5"},
        {"gaps": "geometric:0.19999"},  # with the same K
        {"gaps": "geometric:0.1", "buffer_size": 2000},
        {"buffer_size": 1999},
    ],
)
def test_no_other_problem_gets_it(change):
    assert shipped(Problem.named("sticky").replace(**change)) is None


def test_a_packet_problem_does_not_get_the_sporadic_one_s():
    assert shipped(Problem.named("sparse").replace(variant="packet")) is None


@pytest.mark.slow
def test_scores_and_the_meter_solve_nothing(monkeypatch):
    monkeypatch.delattr(reference, "solve")
    reference._default_solution.cache_clear()
    assert evaluate(freshest, Problem.named("alarm"), steps=128).gap > 0.5
    meter = RecordRegret(gym.make("agedist_env:AgeDistortion-outages-v0"))
    meter.reset(seed=0)
    assert np.isfinite(meter.step(0)[-1]["regret"])
