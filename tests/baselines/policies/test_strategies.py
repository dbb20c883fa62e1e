import numpy as np
import pytest

from agedist_baselines import S1, S2, S3, best_strategy, evaluate
from agedist_env import Problem
from oracles import batch_means, count_slots, setting_a
from reference_rows import FORMS, disguised, figures, problem_of


@pytest.mark.parametrize("row", FORMS["simple"])
def test_simple_strategies(row):
    problem = problem_of(row, eta=1)
    strategy = {"S1": S1, "S2": S2, "S3": S3}[row["strategy"]](problem, row["K"])
    assert strategy.closed_form() == figures(row)
    score = evaluate(strategy, problem)
    assert (score.distortion, score.excess_age) == figures(row)


@pytest.mark.parametrize("kind", [S1, S2, S3])
def test_strategies_do_what_their_formulas_say(kind):
    problem = setting_a(8)
    strategy = kind(problem, 4)
    wide = problem.replace(buffer_size=max(8, strategy.buffer_size))
    score = evaluate(disguised(strategy), wide)
    assert abs(score.cost - evaluate(strategy, problem).cost) <= 4 * score.stderr + 1e-10


@pytest.mark.slow
def test_s3_is_not_cut_to_the_buffer_without_a_formula():
    problem = Problem(gaps="uniform:2,6", eta=1)
    score = evaluate(S3(problem, 4), problem)
    wide = problem.replace(buffer_size=100)
    lost, ages = count_slots(S3(wide, 4), wide, 200_000, 0)
    mean, stderr = batch_means(lost + ages)
    assert abs(score.cost - mean) < 4 * np.hypot(stderr, score.stderr)


def test_best_strategies():
    problem = setting_a(1000)
    found = [best_strategy(name, problem) for name in ("s1", "s2", "s3")]
    costs = [np.dot(strategy.closed_form(), (1, problem.eta)) for strategy in found]
    assert min(costs) == pytest.approx(2.8076, abs=5e-5)
    small = Problem(gaps="uniform:2,6", eta=0.6)
    scanned = min(range(1, 9), key=lambda window: evaluate(S1(small, window), small).cost)
    assert best_strategy("s1", small).window == scanned
