import math
import warnings

import numpy as np
import pytest

from agedist_baselines import S1, S2, S3, Threshold, evaluate, freshest, solve
from agedist_env import InputError, Problem
from oracles import Enumerated, random_problem, setting_a, setting_b


def scrambled(seed):
    """A deterministic policy without any structure."""

    def policy(observations):
        weights = np.random.default_rng(seed).integers(1000, size=observations.shape[1])
        return observations @ weights % 1009 % observations.shape[1]

    return policy


@pytest.mark.slow
@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_exact_scores_match_plain_enumeration(seed, markov):
    problem = random_problem(seed, markov)
    score = evaluate(scrambled(seed), problem)
    assert (score.method, score.stderr) == ("exact", 0)
    expected = Enumerated(problem).score(scrambled(seed))
    assert (score.distortion, score.excess_age) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("bits", [None, 2])
def test_a_policy_with_two_closed_classes(bits):
    """The first gap decides for good whether one or two packets are kept."""
    problem = Problem(gaps="pmf:2=0.25,4=0.75", eta=1, buffer_size=6, bits=bits)
    keeps = np.array([0, 0, 1, 1, 2, 1, 2])
    score = evaluate(lambda observations: keeps[np.count_nonzero(observations, axis=1)], problem)
    assert (score.excess_age, score.method) == (pytest.approx(1.75), "exact")
    assert score.distortion == pytest.approx(6.7 * (1 - (bits or 1) / 3.5))


@pytest.mark.slow
def test_a_million_buffers_are_scored_exactly():
    problem = setting_a(19)
    strategy = S1(problem, 19)
    score = evaluate(lambda observations: strategy(observations), problem)
    assert score.method == "exact"
    assert (score.distortion, score.excess_age) == pytest.approx(strategy.closed_form(), abs=1e-9)


@pytest.mark.slow
def test_sampled_intervals_cover_the_exact_cost():
    problem = setting_a(12)
    best, strategy = solve(problem), S1(problem, 12)
    exact, options = evaluate(strategy, problem), {"method": "sampled", "steps": 5120, "warmup": 40}
    scores = [evaluate(strategy, problem, solution=best, seed=s, **options) for s in range(400)]
    covered = np.mean([score.gap_lower <= exact.gap <= score.gap_upper for score in scores])
    assert 0.92 <= covered <= 0.98
    spread = np.std([score.cost for score in scores])
    assert np.mean([score.stderr for score in scores]) == pytest.approx(spread, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        setting_b(14),
        Problem(transition=[[0.9, 0.1], [0.3, 0.7]], gaps="poisson:3", eta=0.5),
        Problem(eta=0.5, variant="erasure"),
        Problem((0, 3, 20), (0.5, 0.3, 0.2), eta=0.7, variant="sporadic"),
        Problem(codewords=6),
        Problem(eta=0.05, buffer_size=9),
    ],
)
def test_sampled_and_exact_scores_agree(problem):
    def policy(observations):
        return scrambled(0)(observations) % problem.buffer_size

    exact, sampled = (
        evaluate(policy, problem, method=m, steps=64_000) for m in ("exact", "sampled")
    )
    assert abs(sampled.cost - exact.cost) < 4 * sampled.stderr
    assert abs(sampled.excess_age - exact.excess_age) < 4 * sampled.age_stderr


def test_strategies_wider_than_the_buffer_are_sampled_without_bias():
    for strategy in (S1(Problem(eta=1), 12), Threshold(Problem(bits=3, eta=1), 12)):
        exact, sampled = (
            evaluate(strategy, strategy.problem, method=m) for m in ("exact", "sampled")
        )
        assert abs(sampled.cost - exact.cost) < 4 * sampled.stderr


def test_the_optimal_policy_has_no_gap_beyond_enumeration():
    problem = setting_a(60)
    best = solve(problem)
    assert evaluate(best.policy, problem, solution=best).gap == 0
    sampled = evaluate(best.policy, problem, method="sampled")
    assert (sampled.gap, sampled.gap_lower) == (0, 0)
    assert 0 < sampled.gap_upper < 1e-4
    assert abs(sampled.excess_age - best.excess_age) < 4 * sampled.age_stderr


def test_a_random_policy_is_sampled_not_tabulated():
    problem, rng = setting_a(5), np.random.default_rng(0)

    def coin(observations):
        return S2(problem, 5)(observations) * rng.integers(2, size=len(observations))

    assert evaluate(coin, problem, steps=5000).method == "sampled"
    with pytest.raises(InputError, match="the policy is random"):
        evaluate(coin, problem, method="exact")


def test_intervals_allow_for_bursts_that_were_not_seen():
    problem = Problem(transition=[[1 - 1e-6, 1e-6], [1e-3, 1 - 1e-3]], eta=0.65)
    exact = evaluate(S1(problem, 6), problem)
    with warnings.catch_warnings(action="ignore"):
        scores = [
            evaluate(S1(problem, 6), problem, method="sampled", steps=2560, seed=s)
            for s in range(5)
        ]
    assert all(score.gap_lower <= exact.gap <= score.gap_upper for score in scores)


def test_a_rarely_random_policy_is_not_called_exact():
    problem, rng = setting_a(4), np.random.default_rng(0)
    score = evaluate(lambda o: 3 * (rng.random(len(o)) < 1e-4), problem, steps=5000)
    assert score.method == "sampled"


def test_strategies_carry_over_only_where_observations_mean_the_same():
    strategy, other = S3(setting_a(8), 2), setting_b(12)
    assert evaluate(strategy, other) == evaluate(S3(other, 2), other)
    with pytest.raises(InputError, match="made for other levels, bits"):
        evaluate(Threshold(Problem(bits=2), 3), Problem(bits=6))
    rare = Problem(probs=(0.9999, 0.0001), eta=1)
    assert evaluate(S3(rare, 2), rare).distortion == pytest.approx(S3(rare, 2).closed_form()[0])


def test_gap_when_the_optimum_is_zero():
    problem = Problem(gaps="fixed:1", eta=2)
    assert evaluate(freshest, problem).gap == 0
    assert evaluate(scrambled(0), problem).gap == 0  # there is only ever one packet to send
    bits = Problem(bits=3, gaps="fixed:2")
    assert evaluate(lambda o: np.ones(len(o), int), bits).gap == math.inf


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda o: 0, r"shape \(\)"),
        (lambda o: o[:, :1], "shape"),
        (lambda o: (o[:, 0], None), "predict"),
        (lambda o: o[:, 0] / 2, "type float64"),
        (lambda o: -o[:, 0], "action -"),
        (lambda o: o[:, 0] + 50, "from 0 to 3"),
        ("optimal", "callable"),
    ],
)
def test_a_faulty_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, Problem(eta=1))


@pytest.mark.slow
def test_a_policy_that_leaves_few_kinds_of_buffer_is_exact_on_a_large_problem():
    def newest_important(observations):
        return (observations == 2).argmax(axis=1)

    problem = setting_a(17)
    score = evaluate(newest_important, problem, method="exact")
    assert score.cost == pytest.approx(evaluate(S2(problem, 17), problem).cost, rel=1e-10)
