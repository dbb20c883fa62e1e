"""The split of the gap and the receiver's figures, against explicit models and counted slots."""

import numpy as np
import pytest
from scipy import stats

from agedist_baselines import S1, S3, evaluate, explain, freshest, solve
from agedist_env import Problem
from discounted_oracle import CASES, steps_of
from generated_policies import generated, true_receiver
from oracles import average_cost, batch_means, count_slots, gap_table, setting_a
from receiver import simulated_ages

pytestmark = pytest.mark.slow
SPEAKING = {"erasure": "packet"}  # the case that has the same speaking times


def odd_rule(observations):
    """It makes every kind of mistake, and sometimes overflows."""
    wanted = (observations @ np.arange(2, observations.shape[1] + 2) % 7) % 4
    ages = np.arange(observations.shape[1])
    return (ages * ((observations > 0) & (ages <= np.minimum(wanted, len(ages) - 2)[:, None]))).max(
        axis=1
    )


def true_split(steps):
    """By kind, the share of speaking times and the part of the gap."""

    def totals(values):
        return -steps.rewards + (0 if values is None else (steps.law @ values)[steps.left])

    optimum, values = average_cost(lambda values: totals(values).min(axis=1), 1e-10)
    regrets = totals(values) - totals(values).min(axis=1, keepdims=True)
    rows, sent, best = np.arange(len(regrets)), steps.actions(odd_rule), (regrets < 1e-8).argmax(1)
    law = np.linalg.solve((np.eye(len(rows)) - steps.moves(sent) + 1).T, np.ones(len(rows)))
    level, best_level = steps.observations[rows, sent], steps.observations[rows, best]
    kinds = {
        "older": (level == best_level) & (sent > best),
        "fresher": (level == best_level) & (sent < best),
        "less important": level < best_level,
        "more important": level > best_level,
    }
    regret = regrets[rows, sent]
    return {
        kind: (law @ (where & (regret > 1e-8)), law @ (where * regret) / optimum)
        for kind, where in kinds.items()
    }


@pytest.mark.parametrize("case", [case for case in CASES if case != "markov erasure"])
def test_the_split_is_that_of_the_explicit_model(case):
    found = explain(odd_rule, CASES[case], steps=25_600)
    assert sum(found.gap_parts.values()) == pytest.approx(found.score.gap)
    assert found.gap_parts["unexplained"] == 0
    for kind, (rate, part) in true_split(steps_of(SPEAKING.get(case, case), "cost")).items():
        assert found.gap_parts[kind] == pytest.approx(part, abs=4 * found.gap_parts_stderr[kind])
        assert found.gap_parts_stderr[kind] < 0.05 * found.score.gap
        assert found.mistake_rates[kind] == pytest.approx(rate, abs=0.015)


def test_the_score_is_evaluates_and_the_departures_cost_its_gap():
    problem = setting_a(30)
    asked = {"steps": 12_800, "seed": 3, "warmup": 300}
    found = explain(odd_rule, problem, **asked)
    assert found.score == evaluate(odd_rule, problem, **asked)
    _, _, shares, costs = found.departures.T
    assert shares.sum() == pytest.approx(1)
    assert costs.sum() == pytest.approx(found.score.cost - found.score.optimal_cost)
    assert "approximate" not in str(found)


def test_against_a_bracket_the_split_is_close_and_says_that_it_is_approximate():
    problem = setting_a(60)
    bracket = solve(problem, method="count-age", time_budget=0.5)
    rough, true = (
        explain(S3(problem, 9), problem, solution=one, steps=25_600) for one in (bracket, None)
    )
    assert "approximate" in str(rough)
    assert sum(rough.gap_parts.values()) == pytest.approx(rough.score.gap)
    assert rough.gap_parts == pytest.approx(true.gap_parts, abs=0.1 * true.score.gap)


def test_the_optimal_policy_makes_no_mistake():
    problem = setting_a(12)
    found = explain(solve(problem).policy, problem, steps=1280)
    assert {*found.gap_parts.values(), *found.gap_parts_stderr.values()} == {0}
    assert not any(found.mistake_rates.values())
    np.testing.assert_array_equal(found.age_tail, found.optimal_age_tail)


def test_the_freshest_packets_tail_is_that_of_the_interspeaking_time():
    """Also past the buffer, where no observation shows it."""
    found = explain(freshest, Problem(eta=1), steps=1280)
    np.testing.assert_allclose(found.age_tail[:60], 0.8 ** np.arange(60), atol=1e-12)
    fixed = explain(freshest, Problem(eta=1, gaps="fixed:4"), steps=1280)
    assert fixed.age_tail[[0, 1, 3, 4, 1000]] == pytest.approx([1, 0.75, 0.25, 0, 0])


@pytest.mark.parametrize("case", [case for case in CASES if case != "long buffer"])
def test_the_tail_and_the_losses_are_those_counted_slot_by_slot(case):
    problem = CASES[case]
    found = explain(odd_rule, problem, steps=25_600)
    pmf = gap_table(problem)
    gaps = stats.rv_discrete(values=(np.arange(len(pmf)), pmf))
    ages, _ = simulated_ages(odd_rule, problem, gaps, 40_000, 0)
    for limit in (1, 4, 8, 12):
        share, stderr = batch_means(ages > limit)
        margin = 4 * np.hypot(stderr, found.age_tail_stderr[limit])
        assert found.age_tail[limit] == pytest.approx(share, abs=margin)

    weights = problem.level_probs * problem.values
    margin = 4 * weights @ found.loss_rates_stderr
    assert weights @ found.loss_rates == pytest.approx(found.score.distortion, abs=margin)
    if not problem.bits:
        lost, _ = count_slots(odd_rule, problem, 40_000, 0)
        for level in np.flatnonzero(problem.values):
            rate, stderr = batch_means((lost == problem.values[level]) / problem.level_probs[level])
            assert found.loss_rates[level] == pytest.approx(rate, abs=4.5 * stderr)


def test_a_code_loses_as_much_of_either_bit():
    problem, draws = CASES["tunstall"], np.random.default_rng(0)
    words = [list(map(int, word)) for word in problem.code.words]
    arrived, delivered = np.zeros((2, 2))
    for gap in draws.geometric(0.3, 30_000).tolist():  # sending the freshest keeps no bits
        bits = (draws.random(gap) < 0.3).astype(int).tolist()
        chunk = bits[: problem.buffer_size]
        if len(chunk) > problem.bits:
            padded = chunk + [0] * 5
            chunk = chunk[: next(len(word) for word in words if padded[: len(word)] == word)]
        arrived += np.bincount(bits, minlength=2)
        delivered += np.bincount(chunk, minlength=2)
    found = explain(freshest, problem, steps=25_600)
    np.testing.assert_allclose(found.loss_rates, 1 - delivered / arrived, atol=0.015)


def test_a_nearly_lossless_level_keeps_its_digits():
    problem = Problem(probs=(0.95, 0.05), eta=0.1)
    found = explain(S1(problem, 30), problem, steps=25_600)
    important = (found.score.distortion - 0.8) / 19 / 0.05  # four packets in five are lost
    assert 0 < found.loss_rates_stderr[1] < 0.2 * important < 0.002
    assert found.loss_rates[1] == pytest.approx(important, abs=4 * found.loss_rates_stderr[1])


@pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")
@pytest.mark.parametrize(
    "kinds",
    [
        ("table", "noise by call", "no memory"),
        ("table", "no noise", "cycle"),
        ("table", "no noise", "drawn once"),
        ("by length", "no noise", "no memory"),
    ],
    ids=str,
)
def test_the_standard_errors_hold_for_awkward_policies(kinds):
    case = generated(1, *kinds)
    found = explain(case.policy(0), case.problem, steps=12_800, method="sampled")
    tail, loss = true_receiver(case, 4)
    assert found.age_tail[4] == pytest.approx(tail, abs=4 * found.age_tail_stderr[4])
    assert found.loss_rates[1] == pytest.approx(loss, abs=4 * found.loss_rates_stderr[1])


def test_an_optimum_of_zero_is_explained():
    found = explain(
        S1(Problem(gaps="fixed:1", eta=5), 1), Problem(gaps="fixed:1", eta=5), steps=128
    )
    assert set(found.gap_parts.values()) == {0}
    assert "0.0000%" in str(found)


def test_the_standard_error_allows_for_a_rare_spell_that_the_run_lacks():
    case = generated(113)  # its backlog is nearly always long, and is short for a while when not
    rough = solve(case.problem, time_budget=0.2)
    found = explain(case.policy(113), case.problem, solution=rough, steps=25_600, seed=113)
    tail, _ = true_receiver(case, 6)
    assert found.age_tail[6] == pytest.approx(tail, abs=2 * found.age_tail_stderr[6])
    assert found.age_tail_stderr[6] < 1e-3
