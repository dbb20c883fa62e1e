from dataclasses import replace

import numpy as np
import pytest

from agedist_agents import Results, compare
from agedist_agents.experiments.analysis.rows import Difference, Row, Spread, cost_difference
from agedist_agents.experiments.records import Optimum, Sampling
from agedist_agents.tracks import Label
from agedist_baselines import Line, evaluate, solve
from agedist_env import Problem
from made_up_results import seed_result
from oracles import DATA


def scored(policy, solution, seed):
    options = {"solution": solution, "method": "sampled", "steps": 2560, "warmup": 20}
    score = evaluate(policy, solution.problem, seed=seed, **options)
    sampling = Sampling(score._estimate.errors, score._estimate.resolution)
    return Spread.of([score.cost], [score.cost_margin], [sampling])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the bracket", "ignore:the policy beats")
@pytest.mark.parametrize("gaps", ["geometric:0.2", "pmf:3=0.999,40=0.001"])
def test_paired_intervals_cover_the_exact_difference_and_are_narrower(gaps):
    problem = Problem(gaps=gaps, eta=0.45)
    rules = Line(problem, 3, 0), Line(problem, 3, 1.5)
    exact = evaluate(rules[0], problem).cost - evaluate(rules[1], problem).cost
    best = solve(problem)
    errors = []  # in half-widths of the interval
    narrowing = []
    for seed in range(80):
        first, second = (scored(rule, best, seed) for rule in rules)
        found = cost_difference(first, second)
        width = found.upper - found.estimate
        errors.append((found.estimate - exact) / width)
        narrowing.append(width / np.hypot(first.margin, second.margin))
    assert np.mean(np.abs(errors) <= 1) >= 0.9
    # A count of 80 hardly tells 95% from 85%, but this would be 0.51 at 95% and 0.69 at 85%.
    assert np.sqrt(np.mean(np.square(errors))) < 0.6
    assert np.mean(narrowing) < 0.7


OPTIMUM = Optimum(cost=4.0, lower=4.0, upper=4.0, exact=True)


def row_of(final_gaps, optimum=OPTIMUM, **score):
    results = [seed_result(cost=4 * (1 + gap), **score) for gap in final_gaps]
    return Row.of(results, Label("any"), optimum, 2.7)


def test_the_avoidable_cost_starts_at_the_least_distortion():
    assert compare(["standard"]).rows[0]["min_distortion"] == pytest.approx(0.7 + 0.1 * 20)
    assert row_of([0.013]).avoidable_gap.estimate == pytest.approx(4 * 0.013 / (4 - 2.7))
    wide = row_of([0.013], replace(OPTIMUM, lower=3.9, exact=False))
    assert wide.avoidable_gap.upper == pytest.approx((4.052 - 3.9) / (3.9 - 2.7))


@pytest.mark.parametrize("bounds", [{}, {"lower": 3.99, "upper": 4.001, "exact": False}])
@pytest.mark.parametrize("gap", [-0.01, -0.00012, 0, 0.002])
def test_an_estimate_lies_in_its_own_interval(gap, bounds):
    row = row_of([gap], replace(OPTIMUM, **bounds), cost_margin=0.002, method="sampled")
    assert row.gap.estimate == pytest.approx(gap)
    for figure in (row.gap, row.avoidable_gap):
        assert figure.lower <= figure.estimate <= figure.upper


def test_seeds_widen_a_difference_and_old_results_are_not_paired():
    found = Difference.of(row_of([0.1] * 5), row_of([0, 0.1, 0.1, 0.1, 0.2]))
    assert found.share.lower < -0.05 < found.share.estimate < 0.05 < found.share.upper
    assert found.share.upper == found.cost.upper / 4
    old = row_of([0.1], cost_margin=0.3, method="sampled")
    assert Difference.of(old, old).cost.upper == 0.6


def test_rows_of_stored_results_have_the_receivers_ages():
    """With geometric interspeaking times of mean 5, both ages are the excess age plus 5."""
    for row in Results.load(DATA / "format1/experiment").rows:
        assert (row["average_age"], row["peak_age"]) == pytest.approx([row["excess_age"] + 5] * 2)


def test_a_sporadic_peak_age_is_the_measured_one_or_none():
    problem = Problem(variant="sporadic", values=[0, 5, 20], probs=[0.85, 0.1, 0.05])
    old, measured = seed_result(excess_age=9), seed_result(peak_age=14, peak_age_stderr=0.5)

    def peak_age(*results):
        results = [replace(result, job=replace(result.job, problem=problem)) for result in results]
        return Row.of(results, Label("any"), OPTIMUM, 2.7).peak_age

    assert peak_age(old, measured) is None
    assert peak_age(measured) == (14, 13, 15)


def test_scores_with_other_numbers_of_batches_are_not_paired():
    samplings = Sampling((0.1, -0.1), 0.0), Sampling((0.1, 0.0, -0.1), 0.0)
    first, second = (Spread.of([4.0], [0.25], [one]) for one in samplings)
    assert cost_difference(first, second) == (0, -0.5, 0.5)
    assert Spread.of([4.0, 4.1], [0.25, 0.25], samplings).sampling is None
