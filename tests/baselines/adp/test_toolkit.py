import warnings

import numpy as np
import pytest

from agedist_baselines import S2, adp, evaluate, freshest, solve
from agedist_env import InputError, Problem, ProblemWarning
from oracles import Enumerated, random_problem, setting_a


@pytest.mark.parametrize("markov", [False, True])
def test_post_decision_model_draws_the_true_next_buffers(markov):
    problem = random_problem(3, markov, levels=2, size=4)
    oracle, model = Enumerated(problem), adp.PostDecisionModel(problem)
    observations, draws = oracle.observations(), 100_000
    for state, action in ((5, 0), (20, 2), (29, 3)):
        buffers = np.tile(observations[state], (draws, 1))
        arrivals = model.arrivals(buffers[:, 0], np.random.default_rng(0))
        following = model.join(model.keep(buffers, np.full(draws, action)), arrivals)
        shares = [(following == row).all(axis=1).mean() for row in observations]
        np.testing.assert_allclose(shares, oracle.law[oracle.left[state, action]], atol=0.006)


def test_fit_with_a_complete_basis_finds_the_optimum():
    problem = setting_a(6)

    def indicators(kept):
        return np.eye(64)[kept @ 2 ** np.arange(6)]

    fitted = adp.fit_values(problem, indicators, samples=50_000)
    assert fitted.converged
    assert evaluate(fitted.policy, problem).gap < 2e-4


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


@pytest.mark.parametrize("base", ["freshest", "s2"])
def test_rollout_improves_a_policy(base):
    problem = setting_a(8)
    policy = freshest if base == "freshest" else S2(problem, 8)
    improved = evaluate(adp.rollout(policy, problem), problem)
    assert improved.method == "exact"
    assert improved.gap < evaluate(policy, problem).gap / 2


def test_general_solvers_read_the_export():
    # One test, since two processes that first import quantecon together can spoil its cache.
    from mdptoolbox.mdp import RelativeValueIteration
    from quantecon.markov import DiscreteDP

    sporadic = Problem((0, 1), (0.5, 0.5), "geometric:0.5", 0.15, variant="sporadic")
    for problem in (setting_a(5), random_problem(1, markov=True, levels=2, size=4), sporadic):
        exported, best = adp.export(problem), solve(problem)
        with warnings.catch_warnings(action="ignore"):
            toolbox = RelativeValueIteration(exported.transitions, exported.rewards, 1e-12, 10_000)
        toolbox.run()
        assert -toolbox.average_reward == pytest.approx(best.cost, abs=1e-9)
        found = DiscreteDP(beta=1 - 1e-7, **exported.state_action_pairs()).solve("policy_iteration")
        assert -found.v[0] * 1e-7 == pytest.approx(best.cost, abs=1e-5)


def test_export_refuses_a_large_problem():
    with pytest.raises(InputError, match="raise eta"):
        adp.export(setting_a(17))
