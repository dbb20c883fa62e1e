import numpy as np
import pytest

from agedist_baselines import adp, solve
from agedist_env import Problem
from optimal_values import optimal_worth
from oracles import setting_a


@pytest.mark.parametrize(
    "problem",
    [
        setting_a(8),
        Problem(transition=[[0.9, 0.1], [0.2, 0.8]], gaps="uniform:2,4", eta=0.8),
        Problem((0, 20), (0.7, 0.3), eta=0.6, variant="sporadic"),
    ],
    ids=["geometric", "listed", "sporadic"],
)
def test_the_optimal_values_have_no_residual_and_no_error(problem):
    best = solve(problem)
    worth = optimal_worth(best)
    report = adp.value_report(problem, lambda kept: worth(kept) + 5, solution=best, steps=200)
    assert report.exact_expectation
    assert report.size > 0.5
    assert max(report.bellman_residual, report.largest_error) < 1e-6


@pytest.mark.parametrize(("gaps", "exact"), [("fixed:2", True), ("pmf:2=0.9,12=0.1", False)])
def test_a_known_error_is_reported(gaps, exact):
    """With K = 2 and no shorter gap, whatever is kept is lost: its value and its backup are 0."""
    problem = Problem(gaps=gaps, eta=5)
    report = adp.value_report(problem, lambda kept: -1.5 * (kept[:, 0] > 0), steps=200)
    assert report.exact_expectation == exact
    assert [report.error, report.largest_error, report.bellman_residual] == pytest.approx([1.5] * 3)
    assert "error             1.5 (largest 1.5)" in str(report)


def test_a_one_slot_residual_counts_for_a_whole_interspeaking_time():
    """With K = 2 and W = 0, a kept 20 gains (20 − 1)/μ − η if the next slot has a 1 and speaks."""
    problem = Problem(probs=(0.001, 0.999), gaps="geometric:0.5", eta=5)
    report = adp.value_report(problem, lambda kept: 0 * kept[:, 0], steps=200)
    assert report.bellman_residual == pytest.approx(2 * (0.001 * 0.5 * 4.5), rel=0.02)


def test_the_error_is_unknown_beside_a_bracket():
    problem = setting_a(30)
    bracket = solve(problem, method="count-age", time_budget=0.05)
    report = adp.value_report(problem, lambda kept: np.zeros(len(kept)), solution=bracket, steps=64)
    assert report.error is None
    assert report.bellman_residual > 1
    assert "not exact" in str(report)
