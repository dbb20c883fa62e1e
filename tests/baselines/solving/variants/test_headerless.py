import numpy as np
import pytest

from agedist_baselines import Threshold, best_strategy, evaluate, freshest, frontier, max_eta, solve
from agedist_env import Problem
from oracles import headerless_optimum, random_gaps
from reference_rows import FORMS, disguised, figures, problem_of


@pytest.mark.slow
@pytest.mark.parametrize("row", FORMS["threshold"] + FORMS["bit"])
def test_threshold_policies(row):
    size = {"codewords": row["M"]} if "M" in row else {"bits": row["N"]}
    problem = problem_of(row, eta=1, **size)
    strategy = Threshold(problem, row["tau"])
    assert strategy.closed_form() == figures(row)
    wide = problem.replace(buffer_size=max(strategy.buffer_size, problem.buffer_size))
    chain = evaluate(disguised(strategy), wide, method="exact")
    assert chain.cost == pytest.approx(row["D"] + row["excess_age"], abs=1e-9)
    if problem.code:
        assert problem.code.probs @ problem.code.lengths == pytest.approx(row["mean_word_length"])


@pytest.mark.slow
@pytest.mark.parametrize("bits", [3, 5, 6])
def test_threshold_of_ten_thousand(bits):
    problem = Problem(bits=bits, eta=1)
    distortion, age = Threshold(problem, 10_000).closed_form()
    same_law = problem.replace(gaps={z: 0.2 * 0.8 ** (z - 1) for z in range(1, 200)})
    chain = evaluate(Threshold(same_law, 10_000), same_law, method="exact")
    assert chain.distortion == pytest.approx(distortion, abs=1e-9)
    assert chain.excess_age == pytest.approx(age, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("row", FORMS["headerless_optimal"])
def test_headerless_optimum(row):
    problem = problem_of(row, eta=row["eta"], bits=row["N"])
    best = solve(problem)
    found = best.cost, best.distortion, best.excess_age
    assert found == pytest.approx((row["J"], row["D"], row["excess_age"]), abs=1e-9)
    assert best.policy(np.ones((1, problem.buffer_size), int)) == [row["tau"]]
    assert best_strategy("threshold", problem).tau == row["tau"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"bits": 6}, {"codewords": 64}])
def test_headerless_optimum_with_a_threshold_in_the_hundreds(size):
    problem = Problem(eta=4e-3, **size)
    strategy, best = best_strategy("threshold", problem), solve(problem)
    assert best.policy(np.ones((1, problem.buffer_size), int)) > 200
    assert (
        best.cost
        <= evaluate(strategy, problem).cost
        < best.cost * (1.05 if problem.code else 1 + 1e-9)
    )


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_truncation_does_not_change_the_headerless_optimum(seed, coded):
    rng = np.random.default_rng(seed)
    size = {"codewords": rng.integers(2, 20)} if coded else {"bits": rng.integers(1, 6)}
    ones = rng.uniform(0.1, 0.5)
    problem = Problem((1, 20), (1 - ones, ones), random_gaps(rng), rng.uniform(0.2, 2), **size)
    longer = headerless_optimum(problem, 2 * problem.buffer_size + 10)
    assert solve(problem).cost == pytest.approx(longer, abs=1e-9)


@pytest.mark.slow
def test_a_code_can_make_waiting_pay_above_the_plain_price():
    problem = Problem(probs=(0.87, 0.13), gaps="geometric:0.5", codewords=16, eta=1)
    assert max_eta(problem) == pytest.approx(1.7964, abs=5e-5)
    for factor, pays in ((0.9999, True), (1.0001, False)):
        assert (evaluate(freshest, problem.replace(eta=factor * max_eta(problem))).gap > 0) == pays
    first = frontier(problem).points[0]
    assert (first.excess_age, first.distortion) == pytest.approx((0, 0.184422), abs=1e-6)


@pytest.mark.parametrize("eta", [0.01, 0.25, 1])
def test_fixed_gaps_that_leave_any_backlog_as_it_is(eta):
    assert solve(Problem(probs=(0.9, 0.1), gaps="fixed:3", codewords=8, eta=eta)).cost == 0
