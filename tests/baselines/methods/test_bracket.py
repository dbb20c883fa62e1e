import pytest

from agedist_baselines import S1, evaluate, frontier, min_distortion, solve
from agedist_env import Problem
from oracles import random_problem, setting_a, setting_b


@pytest.mark.parametrize("method", ["count-age", "pruned-trie"])
@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_forced_bracket_holds_the_optimum_and_its_policy(seed, markov, method):
    problem = random_problem(seed, markov, levels=2 + seed % 3, size=(14, 9, 7)[seed % 3])
    best = solve(problem)
    found = solve(problem, method=method, time_budget=0.1 if method == "count-age" else 0.02)
    score = evaluate(found.policy, problem, solution=best)
    assert not found.exact
    assert found.lower <= best.cost + 1e-9
    assert best.cost - 1e-9 <= score.cost <= found.upper + 1e-9
    assert found.upper - found.lower < 0.02 * problem.mean_value


@pytest.mark.parametrize("problem", [setting_a(150), setting_b(55)])
def test_past_the_budget_the_bracket_is_tight(problem):
    found, best = solve(problem, time_budget=1.5, memory_budget=0.002), solve(problem)
    assert (found.exact, found.confidence) == (False, 0.99)
    assert "nodes" in found.reason
    assert "path relaxation" in found.lower_method
    assert found.lower < best.cost < found.upper < 1.002 * found.lower


def test_known_brackets_at_large_sizes():
    found = solve(setting_a(1000), time_budget=2)
    assert 2.7888 < found.lower < found.upper < 2.7944 * 1.0005
    assert solve(setting_a(1000), time_budget=2).to_dict() == found.to_dict()


def test_a_speaking_time_in_every_slot_costs_nothing():
    found = solve(Problem(gaps="fixed:1", eta=0.01), time_budget=0.1)
    assert (found.lower, found.cost, found.upper, found.confidence) == (0, 0, 0, None)


def test_least_distortion_bounds_a_hopeless_budget():
    problem = setting_b(2000)
    found = solve(problem, time_budget=1e-4)
    assert (found.lower_method, found.lower) == ("least distortion", min_distortion(problem))
    assert found.upper >= evaluate(S1(problem, 2000), problem, solution=found).cost - 1e-6


def test_scores_and_frontiers_from_a_bracket_enclose_the_truth():
    problem = setting_a(80)
    rough = solve(problem, method="count-age", time_budget=0.3)
    truth, score = (
        evaluate(S1(problem, 15), problem),
        evaluate(S1(problem, 15), problem, solution=rough),
    )
    assert not score.optimal_exact
    assert score.gap_lower < truth.gap < score.gap_upper
    found = frontier(problem, max_solves=5, time_budget=0.3, memory_budget=1e-4)
    assert not found.exact
    assert [point.exact for point in found.points[:: len(found.points) - 1]] == [True, False]
    mix, true = found.within(5.5), frontier(problem, max_solves=5).within(5.5)
    assert (mix.exact, true.exact) == (False, True)
    assert mix.lower <= true.distortion <= mix.distortion + 0.01
