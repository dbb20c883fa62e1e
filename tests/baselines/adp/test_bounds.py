import numpy as np
import pytest

from agedist_baselines import adp, solve
from agedist_baselines.solving.extremes import with_size
from agedist_env import InputError, Problem
from generated_values import ODDITIES, STEPS, generated_worth
from optimal_values import optimal_worth
from oracles import Enumerated, setting_a, setting_b

NOISE = np.random.default_rng(0)
STICKY = {"transition": [[0.95, 0.05], [0.1, 0.9]]}
SPORADIC = {"values": (0, 5, 20), "probs": (0.7, 0.2, 0.1), "variant": "sporadic"}
EXACT = {
    "geometric": setting_b(12),
    "erasure": setting_a(8, variant="erasure"),
    "Markov": Problem(**STICKY, eta=0.5),
    "sporadic": Problem(**SPORADIC, eta=0.6),
    "listed": Problem((1, 5, 20), (0.5, 0.3, 0.2), "uniform:1,3", 1.5),
    "listed Markov": Problem(**STICKY, gaps="pmf:1=0.5,4=0.5", eta=1),
    "listed sporadic": Problem(**SPORADIC, gaps="uniform:1,3", eta=1.5),
    "long buffer": setting_a(5, buffer_size=9),
}
SAMPLED = {
    "Poisson Markov": Problem(**STICKY, gaps="poisson:2", eta=0.6),
    "Poisson sporadic": Problem(**SPORADIC, gaps="poisson:3", eta=0.8),
    "outages": Problem(gaps="pmf:1=0.9,41=0.1", eta=0.5),
}


def with_constant_and_forecast(problem, worth):
    offsets = 100 + np.array([3, 50, -20, 0]) * (problem.transition is not None)
    return lambda kept: worth(kept) + offsets[kept[:, 0]]


@pytest.mark.parametrize("problem", EXACT.values(), ids=EXACT)
@pytest.mark.slow
def test_the_optimal_values_give_the_optimum_without_noise(problem):
    best = solve(problem)
    worth = with_constant_and_forecast(problem, optimal_worth(best))
    bound = adp.lower_bound(problem, worth, steps=1000)
    assert bound.exact_expectation
    assert best.cost - 1e-6 < bound.lower <= best.cost


@pytest.mark.parametrize("problem", SAMPLED.values(), ids=SAMPLED)
def test_the_optimal_values_come_close_with_a_sampled_expectation(problem):
    best = solve(problem)
    worth = with_constant_and_forecast(problem, optimal_worth(best))
    bound = adp.lower_bound(problem, worth, steps=2000)
    assert not bound.exact_expectation
    assert bound.estimate == pytest.approx(best.cost, rel=0.002)
    assert 0.99 * best.cost < bound.lower <= best.cost


def test_the_optimal_values_come_close_where_the_buffers_are_too_many_to_list():
    best = solve(setting_a(16))
    bound = adp.lower_bound(best.problem, optimal_worth(best), steps=1000)
    assert bound.estimate == pytest.approx(best.cost, abs=1e-6)
    assert 0.99 * best.cost < bound.lower < best.cost - 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("depth", [4, 400])
def test_a_rare_dip_in_w_does_not_lift_the_bound(depth):
    problem = Problem(probs=(0.98, 0.02), eta=3.8 / 6)
    values = adp.count_age_values(problem)

    def worth(kept):
        return values(kept) - depth * (kept[:, :3] == 2).all(axis=1)

    optimum, _ = Enumerated(problem).solve()
    bounds = [adp.lower_bound(problem, worth, steps=4000, seed=seed) for seed in range(4)]
    assert any(bound.estimate - 3 * bound.stderr > optimum for bound in bounds)  # the dip is unseen
    assert all(0.98 * optimum < bound.lower < optimum for bound in bounds)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["geometric:0.4", "uniform:1,3", "poisson:3"])
def test_the_margin_grows_with_a_dip_of_many_packets(gaps):
    """Clipping leaves a dip as deep as the whole buffer is worth, under each kind of backup."""
    problem = with_size({"probs": (0.5, 0.5), "gaps": gaps}, 30)

    def allowance(worth):
        bound = adp.lower_bound(problem, worth, steps=1024)
        return np.sqrt((bound.estimate - bound.lower) ** 2 - (2.45 * bound.stderr) ** 2)

    one_packet = -np.log(0.01) * 20 / problem.mean_gap / 1024
    assert allowance(lambda kept: 0.0 * kept[:, 0]) < 3 * one_packet
    assert (
        allowance(lambda kept: 1e3 * (kept[:, 0] > 0) * (kept[:, :5] == 1).any(axis=1))
        > 4 * one_packet
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(ODDITIES)))
def test_generated_odd_values_give_bounds(seed):
    problem, optimum, _, worth = generated_worth(seed)
    assert 0.9 * optimum < adp.lower_bound(problem, worth, steps=STEPS, seed=seed).lower < optimum


@pytest.mark.slow
@pytest.mark.parametrize("name", ["geometric", "sporadic", "listed Markov", "Poisson Markov"])
def test_any_value_function_gives_a_lower_bound(name):
    problem = (EXACT | SAMPLED)[name]
    best = solve(problem)
    noise = np.random.default_rng(0).normal(size=problem.buffer_size + (name == "sporadic"))
    fitted = adp.fit_values(problem, adp.count_age_features(problem, 5), samples=4000)
    good = adp.lower_bound(problem, fitted, steps=4000)
    bad = adp.lower_bound(problem, lambda kept: kept @ noise, steps=2000)
    short = adp.lower_bound(problem, lambda kept: (kept[:, :3] > 1).sum(1), max_age=3, steps=2000)
    table = adp.lower_bound(problem, adp.count_age_values(problem), steps=50_000)
    assert bad.lower < good.lower <= best.cost
    assert max(short.lower, table.lower) <= best.cost
    assert min(good.lower, table.lower) > 0.99 * best.cost


@pytest.mark.parametrize("samples", [None, 2])
@pytest.mark.parametrize("fields", [{}, STICKY, SPORADIC], ids=["plain", "Markov", "sporadic"])
def test_the_penalty_has_mean_zero(fields, samples):
    """With nothing to choose the clairvoyant is a real policy, so its mean is J* for any W."""
    problem = Problem(**fields, gaps="geometric:0.4", eta=100, buffer_size=3)
    bound = adp.lower_bound(
        problem, lambda kept: np.sin(kept.sum(axis=1)), samples=samples, steps=2000
    )
    assert bound.estimate == pytest.approx(solve(problem).cost, abs=4 * bound.stderr + 1e-9)


def test_a_w_that_reads_waited_gets_an_exact_penalty_on_any_law():
    problem = Problem(gaps="pmf:1=0.6,12=0.4", eta=1.2)
    model = adp.PostDecisionModel(problem)
    table = np.zeros((27, 12))

    def worth(kept, waited):
        return table[kept @ [1, 3, 9], waited]

    buffers = np.repeat(adp.export(problem).observations, 12, axis=0)
    waited = np.arange(len(buffers)) % 12
    for _ in range(8):
        table[buffers @ [1, 3, 9], waited] = model.backup(buffers, worth, waited=waited)
    bound = adp.lower_bound(problem, worth, steps=1000)
    assert bound.exact_expectation
    assert bound.lower == pytest.approx(solve(problem).cost, abs=1e-6)


def test_a_level_too_rare_to_be_seen_keeps_its_allowance():
    problem = Problem((1, 2, 1e5), (0.7, 0.299999, 0.000001), "geometric:0.5", 0.2, buffer_size=4)
    bound = adp.lower_bound(problem, lambda kept: 0.0 * kept[:, 0], steps=1000)
    assert bound.estimate - bound.lower > 5e4 / 1024


def test_per_packet_and_whole_values_give_the_same_bound():
    problem = EXACT["Markov"]
    worth = adp.PerPacket(lambda kept: (kept == 2) * 3.0 / (kept == 2).cumsum(axis=1).clip(1))
    per_packet = adp.lower_bound(problem, worth, steps=1000)
    whole = adp.lower_bound(problem, lambda kept: worth(kept), steps=1000)
    assert per_packet.estimate == pytest.approx(whole.estimate, abs=1e-9)


@pytest.mark.parametrize(
    ("worth", "message"),
    [
        (lambda kept: kept, r"gave shape \(\d+, 6\)"),
        (lambda kept: kept[:, 0] * np.nan, "finite"),
        (lambda kept: "high", "array of numbers"),
        (adp.PerPacket(lambda kept: kept[:, 0]), r"give \(\d+, 6\)"),
        (adp.PerPacket(lambda kept: kept[:, ::-1].cumsum(axis=1)[:, ::-1]), "older packets"),
        (3, "give a function"),
        (lambda kept: kept.sum(axis=1) + 1e-3 * NOISE.normal(size=len(kept)), "asked again"),
        (adp.PerPacket(lambda kept: kept * (NOISE.random(kept.shape) < 0.9)), "asked again"),
        (lambda kept: kept.sum(axis=1) / kept.sum(), "other rows"),
        (lambda kept: (kept - kept.mean(axis=0)).sum(axis=1), "other rows"),
    ],
)
def test_unusable_values_are_named(worth, message):
    with pytest.raises(InputError, match=message):
        adp.lower_bound(setting_a(6), worth, steps=100)
