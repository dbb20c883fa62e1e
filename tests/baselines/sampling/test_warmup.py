"""Scores and brackets where the start is slow to be forgotten, or never is."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest

from agedist_baselines import S1, evaluate, freshest, solve
from agedist_baselines.sampling.chains import CHAINS, Chains, Snapshot
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.relaxation import PATHS, relax
from agedist_baselines.sampling.simulation import simulate
from agedist_baselines.sampling.warmup import PAIRS, Pairs, long_buffers, meeting_time, spanning
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.solving.solution import value_function
from agedist_baselines.support import threads
from agedist_baselines.support.estimates import Estimate
from agedist_env import Problem, ProblemWarning
from generated_policies import Case, LengthRule
from inexact_values import misjudged
from oracles import setting_a
from slow_mixing import CRITICAL, s1_on_fixed_gaps, with_trap

pytestmark = pytest.mark.filterwarnings("ignore:the bracket on J. is")


def holds(score, cost):
    return abs(score.cost - cost) <= score.cost_margin


def time_to_forget(policy, problem, limit, generator):
    return Pairs(policy, problem, long_buffers(problem, generator)).time_to_meet(limit)


def test_the_meeting_time_is_never_early_and_at_most_an_eighth_late():
    for true_time in (1, 7, 100, 5000):
        stretches = []

        def advance(steps, stretches=stretches, true_time=true_time):
            stretches.append(steps)
            return sum(stretches) >= true_time

        assert true_time <= meeting_time(advance, 10_000) <= 1.125 * true_time
    assert meeting_time(lambda steps: False, 100) is None


def test_a_spanning_interval_holds_both_intervals():
    parts = Estimate(1.0, 0.1, 32, 0.001, (0.1, -0.1)), Estimate(3.0, 0.02, 128)
    both = spanning(*parts)
    for confidence in (0.975, 0.995):
        for part in parts:
            assert abs(part.mean - both.mean) + part.margin(confidence) <= both.margin(confidence)
    assert both.errors == ()


@pytest.mark.parametrize(
    "fields", [{}, {"variant": "erasure"}, {"bits": 3}, {"values": (0, 20), "variant": "sporadic"}]
)
def test_a_pair_starts_from_one_packet_and_from_a_full_buffer(fields):
    problem = Problem(buffer_size=40, **fields)
    run = Chains(freshest, problem, Snapshot.full(problem, [7, 7]).cut([1, 40])).visits
    first = next(run)[0][:, :40]
    assert np.flatnonzero(first[0]).tolist() == [0]
    assert np.flatnonzero(first[1]).max() >= (25 if problem.variant == "sporadic" else 39)
    second = next(run)[0]
    assert np.array_equal(second[0], second[1])  # both have dropped all, and seen the same arrivals


def test_the_warm_up_follows_the_policy_and_not_the_buffer():
    problem = with_size(CRITICAL, 3000)
    generator = np.random.default_rng(0)
    assert time_to_forget(freshest, problem, 10_000, generator) == 2
    short, long = (time_to_forget(S1(problem, n), problem, 10_000, generator) for n in (8, 32))
    assert 8 < long / short < 40  # a random walk needs the square of its range


@pytest.mark.parametrize("warmup", [0, 700])
def test_a_score_discards_twice_the_meeting_time_or_the_warm_up_given(warmup):
    problem = with_size(CRITICAL, 10)
    rule = S1(problem, 10)
    sizes = []

    def counted(observations):
        sizes.append(len(observations))
        return rule(observations)

    values = value_function(solve(problem))
    simulate(counted, problem, values, 10 * CHAINS, np.random.default_rng(0), warmup=warmup)
    pairs, run, *_ = ((size, len(list(calls))) for size, calls in itertools.groupby(sizes))
    assert pairs[0] == 4 * PAIRS
    assert 10 < pairs[1] < 350
    assert run == (CHAINS, max(warmup, 2 * pairs[1]) + 10)


@pytest.mark.slow
def test_a_score_at_critical_load_is_unbiased_and_covers():
    problem = with_size(CRITICAL, 30)
    best = solve(problem)
    cost, age = s1_on_fixed_gaps(problem, 30)
    options = {"solution": best, "method": "sampled", "steps": 12_800, "warmup": 0}
    scores = [evaluate(S1(problem, 30), problem, seed=seed, **options) for seed in range(16)]
    assert sum(holds(score, cost) for score in scores) >= 14
    assert abs(np.mean([(score.cost - cost) / score.stderr for score in scores])) < 0.75
    assert abs(np.mean([(s.excess_age - age) / s.age_stderr for s in scores])) < 0.75


@pytest.mark.slow
def test_paired_differences_at_critical_load_are_unbiased():
    problem = with_size(CRITICAL, 24)
    exact = s1_on_fixed_gaps(problem, 24)[0] - s1_on_fixed_gaps(problem, 12)[0]
    options = {"method": "sampled", "steps": 1280, "warmup": 0}
    errors = []
    for seed in range(12):
        slow, quick = (evaluate(S1(problem, n), problem, seed=seed, **options) for n in (24, 12))
        paired = Estimate.of(np.subtract(slow._estimate.errors, quick._estimate.errors))
        errors.append((slow.cost - quick.cost - exact) / paired.stderr)
    assert np.abs(errors).max() < 3.5
    assert abs(np.mean(errors)) < 0.85


@pytest.mark.slow
def test_a_run_too_short_to_mix_warns_and_spans_the_truth():
    problem = with_size(CRITICAL, 200)
    rough = solve(problem, method="count-age", time_budget=0.05)
    cost, age = s1_on_fixed_gaps(problem, 200)
    with pytest.warns(ProblemWarning, match="did not meet in 3,216 .* raise warmup"):
        score = evaluate(S1(problem, 200), problem, solution=rough, method="sampled", steps=256)
    assert holds(score, cost)
    assert abs(score.excess_age - age) < 2 * score.age_stderr


def test_a_trap_that_the_run_never_falls_into_is_found():
    problem = setting_a(56)
    trapped = with_trap(S1(problem, 10))
    cost = problem.mean_value * (1 - 1 / problem.mean_gap) + problem.eta * 55
    with pytest.warns(ProblemWarning, match="never leaves a full buffer"):
        score = evaluate(trapped, problem, steps=12_800)
    assert holds(score, cost)
    assert score.gap_lower < 0.1 < 1.715 < score.gap_upper


@pytest.mark.slow
def test_a_policy_that_gives_up_a_full_buffer_is_not_taken_to_mix_quickly():
    """Its full run meets the empty one at once, though the backlog takes long to build up."""
    problem = with_size(CRITICAL, 100)
    reach = np.append(np.full(100, 100), 0)
    case = Case(problem, [LengthRule(reach, np.zeros(101, bool))])
    cost, _ = case.truth()
    options = {"solution": solve(problem, method="count-age", time_budget=0.05), "steps": 2560}
    with pytest.warns(ProblemWarning, match="a buffer of length .* raise warmup to 2,560"):
        assert holds(evaluate(case.policy(0), problem, **options), cost)
    with warnings.catch_warnings(action="error"):
        score = evaluate(case.policy(0), problem, warmup=2560, **options)
    assert abs(score.cost - cost) < 3.5 * score.stderr < 0.25 * cost


@pytest.mark.slow
def test_a_trap_that_a_full_buffer_escapes_is_found():
    problem = with_size({"probs": (0.8, 0.2), "gaps": "geometric:0.3"}, 200)
    lengths = np.arange(201)
    is_trap = (lengths >= 50) & (lengths < 200)
    case = Case(problem, [LengthRule(np.where(is_trap, 49, 5), is_trap)])
    with pytest.warns(ProblemWarning, match="never leaves a buffer of length"):
        score = evaluate(
            case.policy(0),
            problem,
            solution=solve(problem, method="count-age", time_budget=0.05),
            steps=2560,
        )
    assert holds(score, case.truth()[0])


@pytest.mark.slow
def test_the_buffers_in_which_a_run_ends_are_tried_too():
    """A trap of one length, which is not among those that are tried beforehand."""
    problem = with_size({"probs": (0.5, 0.5), "gaps": "pmf:1=0.999,3=0.001"}, 100)
    is_trap = np.isin(np.arange(101), [3, 5])  # it sends age 2, and then comes a gap of 1 or 3
    case = Case(problem, [LengthRule(np.where(is_trap, 2, 0), is_trap)])
    rough = solve(problem, method="count-age", time_budget=0.05)
    with pytest.warns(ProblemWarning, match="never leaves a buffer of length [35]"):
        score = evaluate(case.policy(0), problem, solution=rough, steps=2560)
    assert holds(score, case.truth()[0])


@pytest.mark.slow
def test_a_backlog_that_runs_in_a_cycle_is_reported_and_covered():
    problem = with_size(CRITICAL, 38)
    case = Case(problem, [LengthRule(np.append(np.full(38, 38), 0), np.ones(39, bool))])
    rough = solve(problem, method="count-age", time_budget=0.05)
    with pytest.warns(ProblemWarning, match="fixed cycle"):
        score = evaluate(case.policy(0), problem, solution=rough, steps=12_800)
    assert holds(score, case.truth()[0])


def test_a_random_policy_meets_itself():
    problem = setting_a(30)
    generator = np.random.default_rng(0)

    def uniform(observations):
        return generator.integers(30, size=len(observations))

    assert time_to_forget(uniform, problem, 1000, np.random.default_rng(1)) < 200


@pytest.mark.slow
def test_a_memory_that_is_still_changing_is_reported():
    class Tiring:
        """Sends ever older packets."""

        def initial_state(self, chains):
            return 0

        def __call__(self, observations, steps):
            return np.full(len(observations), min(steps // 40, 7)), steps + 1

    problem = setting_a(8)
    with pytest.warns(ProblemWarning, match="memory has not settled.*raise warmup"):
        evaluate(Tiring(), problem, steps=12_800, warmup=50)
    with warnings.catch_warnings(action="error"):
        settled = evaluate(Tiring(), problem, steps=12_800, warmup=400)
    exact = evaluate(lambda observations: np.full(len(observations), 7), problem)
    assert abs(settled.cost - exact.cost) < 4 * settled.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "size"),
    [
        (CRITICAL, 20_000),
        ({"values": (1, 15, 20), "probs": (0.5, 0.25, 0.25), "gaps": "fixed:2"}, 30_000),
    ],
)
def test_a_bracket_too_short_to_mix_warns_and_holds_its_policy(fields, size):
    problem = with_size(fields, size)
    with pytest.warns(ProblemWarning, match="mixes too slowly.*raise time_budget"):
        found = solve(problem, method="count-age", time_budget=0.05)
    long = relax(Penalty.of(value_function(found)), 600_000, 0, np.random.default_rng(1))
    assert long.clearing_cost is None
    assert long.policy.cost.mean < found.upper
    assert abs(long.policy.excess_age.mean - found.excess_age) < 2 * found.age_stderr


@pytest.mark.slow
def test_an_upper_bound_at_the_largest_buffer_is_above_the_cost_with_hindsight():
    problem = with_size({"values": (1, 15, 20), "probs": (0.8, 0.1, 0.1)}, 100_000)
    with warnings.catch_warnings(action="ignore"):
        found = solve(problem, method="count-age", time_budget=0.3)
    assert found.upper > 0.8233 + 3 * 0.0012  # a separate estimate, and its standard error


@pytest.mark.slow
def test_the_clearing_cost_is_that_of_a_policy_which_drops_its_buffer():
    problem = with_size(CRITICAL, 20_000)
    with warnings.catch_warnings(action="ignore"):
        values = value_function(solve(problem, method="count-age", time_budget=0.1))
    generator = np.random.default_rng(0)
    samples = [relax(Penalty.of(values), 1, 0, generator).clearing_cost for _ in range(20)]

    # The same by its definition: 32 speaking times from an empty buffer, and what they deliver.
    short = problem.replace(buffer_size=64)
    run = Chains(
        values.act, short, Snapshot.at_start(values.act, short, range(0, 2**60, 2**50))
    ).visits
    costs = np.full(1024, problem.mean_value)
    for _, (observations, entries) in zip(range(32), run, strict=False):
        sent = np.array(problem.values)[observations[np.arange(1024), entries] - 1]
        costs -= (sent / problem.mean_gap - problem.eta * entries) / 32
    direct = Estimate.of(costs)
    found = Estimate.of(np.array([sample.mean for sample in samples]))
    assert abs(found.mean - direct.mean) < 4 * np.hypot(found.stderr, direct.stderr) < 0.2


@pytest.mark.parametrize("warmup_cost", [1.0, 0.05])
def test_the_warm_up_is_paid_for_and_reads_no_residuals(warmup_cost):
    values = value_function(solve(with_size(CRITICAL, 60)))
    rows = {"terms": 0, "residuals": 0}

    def read_terms(buffers, terms):
        rows["terms"] += len(buffers.starts)
        values.read_terms(buffers, terms)

    def read_residuals(block, residuals):
        rows["residuals"] += len(residuals)
        residuals[:] = 0.25

    plain = Penalty.of(values)
    counting = replace(plain, read_terms=read_terms, read_residuals=read_residuals)
    options = {"threads": False, "warmup_cost": warmup_cost}
    sample = relax(counting, 40_000, 0, np.random.default_rng(0), **options)
    unmeasured = rows["terms"] - rows["residuals"]
    assert unmeasured > 0
    assert rows["residuals"] + warmup_cost * unmeasured == pytest.approx(40_000, abs=PATHS)
    no_residuals = replace(plain, read_residuals=lambda block, residuals: None)
    without = relax(no_residuals, 40_000, 0, np.random.default_rng(0), **options)
    assert sample.lower.mean == pytest.approx(without.lower.mean - 0.25)
    assert sample.policy.cost.mean == pytest.approx(without.policy.cost.mean - 0.25)


def test_a_score_subtracts_sampled_residuals_on_any_number_of_threads(monkeypatch):
    problem = setting_a(12)
    policy = S1(problem, 12)
    options = {"solution": misjudged(solve(problem)), "method": "sampled", "steps": 25_600}
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    monkeypatch.setattr("agedist_baselines.sampling.simulation._ENTRIES_PER_THREAD", 4)
    scores = []
    for count in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        scores.append(evaluate(policy, problem, **options))
    assert scores[0] == scores[1]
    assert abs(scores[0].cost - evaluate(policy, problem).cost) < 4 * scores[0].stderr < 0.1
