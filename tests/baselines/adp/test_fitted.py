import json
import tracemalloc
import warnings

import numpy as np
import pytest

from agedist_baselines import adp, evaluate, solve
from agedist_baselines.scoring.policy_names import policy_named
from agedist_env import InputError, Problem, ProblemWarning
from oracles import DATA, setting_a

RARE_ALARMS = Problem((1, 1000), (0.98, 0.02), "geometric:0.02", 999 / 50 / 200)


@pytest.mark.slow
def test_fit_with_a_complete_basis_finds_the_optimum():
    problem = setting_a(6)

    def indicators(kept):
        return np.eye(64)[kept @ 2 ** np.arange(6)]

    fitted = adp.fit_values(problem, indicators, samples=30_000)
    assert fitted.converged
    assert evaluate(fitted.policy, problem).gap < 2e-4


@pytest.mark.slow
def test_count_age_policies_are_near_the_optimum():
    problem = setting_a(60)
    fitted = adp.fit_values(problem, adp.count_age_features(problem), max_age=40, samples=10_000)
    assert evaluate(fitted.policy, problem, steps=20_000).gap < 3e-3
    table = adp.count_age_values(problem)
    assert evaluate(table.policy, problem, steps=20_000).gap < 3e-4
    buffers = np.random.default_rng(0).integers(1, 3, (200, 60))
    assert (adp.PostDecisionModel(problem).greedy(buffers, table) == table.policy(buffers)).all()


def test_an_unsettled_fit_says_so():
    problem = setting_a(30)
    with pytest.warns(ProblemWarning, match="not settled"):
        fitted = adp.fit_values(
            problem, adp.count_age_features(problem), samples=500, max_iterations=2
        )
    assert not fitted.converged


@pytest.mark.parametrize(
    ("features", "message"),
    [(lambda kept: kept[:, 0], "shape"), (lambda kept: kept * np.nan, "finite")],
)
def test_bad_features_are_named(features, message):
    with pytest.raises(InputError, match=message):
        adp.fit_values(setting_a(5), features, samples=50)


@pytest.mark.slow
def test_the_policy_named_fitted_finds_its_horizon():
    best = solve(RARE_ALARMS)
    policy = policy_named("fitted", best)
    assert policy.__self__.max_age > 80
    assert evaluate(policy, RARE_ALARMS, solution=best, steps=8000).gap < 2e-3


def test_the_horizon_stays_short_where_old_packets_are_not_sent():
    problem = setting_a(300)
    assert adp.fit_values(problem, adp.count_age_features(problem), samples=4000).max_age == 80


def test_only_a_max_age_that_binds_warns():
    features = adp.count_age_features(RARE_ALARMS)
    with pytest.warns(ProblemWarning, match="max_age=80 holds the policy back"):
        adp.fit_values(RARE_ALARMS, features, max_age=80, samples=2000)
    with warnings.catch_warnings(action="error"):
        adp.fit_values(RARE_ALARMS, features, max_age=200, samples=2000)
        adp.fit_values(
            setting_a(300), adp.count_age_features(setting_a(300)), max_age=80, samples=2000
        )


def test_features_get_k_entries_whatever_horizon_is_found_and_either_form_gives_one_fit():
    problem = setting_a(200)

    def terms(kept):
        important = kept == 2
        return np.stack([important, important * important.cumsum(1), important * np.arange(200)], 2)

    per_packet = adp.fit_values(problem, adp.PerPacket(terms), samples=300)
    whole = adp.fit_values(problem, lambda kept: terms(kept).sum(axis=1), samples=300)
    assert per_packet.max_age == whole.max_age < 200
    np.testing.assert_allclose(per_packet.weights, whole.weights, rtol=1e-6)
    buffers = np.random.default_rng(0).integers(1, 3, (20, 200))
    np.testing.assert_allclose(per_packet(buffers), whole(buffers), rtol=1e-6)
    assert (per_packet.policy(buffers) == whole.policy(buffers)).all()


def test_constant_features_give_no_values():
    fitted = adp.fit_values(setting_a(5), lambda kept: np.ones((len(kept), 2)), samples=50)
    assert fitted.converged
    assert not fitted.weights.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        Problem((0, 5, 20), (0.7, 0.2, 0.1), "geometric:0.2", 0.6, variant="sporadic"),
        Problem(transition=[[0.95, 0.05], [0.1, 0.9]], gaps="uniform:2,5", eta=0.6),
    ],
    ids=["sporadic", "Markov"],
)
def test_both_count_age_fits_are_near_the_optimum_of_other_sources(problem):
    fitted = adp.fit_values(problem, adp.count_age_features(problem))
    assert evaluate(fitted.policy, problem).gap < 1e-3
    assert evaluate(adp.count_age_values(problem).policy, problem).gap < 3e-3


def test_a_fit_that_cannot_fit_in_memory_is_refused_before_it_calls_the_features():
    def features(kept):
        raise AssertionError

    with pytest.raises(InputError, match="GB are free; lower samples or max_age"):
        adp.fit_values(setting_a(50_000), features, max_age=50_000, samples=10**8)


@pytest.mark.slow
def test_the_memory_that_a_fit_asks_for_is_about_what_it_takes(monkeypatch):
    problem = setting_a(300)

    def fit():
        adp.fit_values(problem, adp.count_age_features(problem), max_age=300, samples=8000)

    adp.fit_values(problem, adp.count_age_features(problem), max_age=300, samples=50)  # imports
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    free = "agedist_baselines.adp.fit_sample.available_memory"
    monkeypatch.setattr(free, lambda: 0.8 * peak)
    with pytest.raises(InputError, match="GB are free"):
        fit()
    monkeypatch.setattr(free, lambda: 1.5 * peak)
    fit()


def test_weights_from_the_first_releases_give_the_values_that_they_gave():
    stored = json.loads((DATA / "fitted_weights1.json").read_text())
    problem = Problem((1, 5, 20), (0.5, 0.3, 0.2), "geometric:0.3", 0.5)
    features = adp.count_age_features(problem, 4)
    weights = np.array(stored["weights"])
    fitted = adp.FittedValues(problem, features, weights, stored["max_age"], True)
    np.testing.assert_allclose(fitted(np.array(stored["kept"])), stored["values"])
    assert fitted.policy(stored["kept"]).tolist() == stored["actions"]
