import numpy as np
import pytest

from agedist_baselines import frontier, solve
from agedist_env import InputError, Problem
from oracles import Enumerated, setting_a


@pytest.mark.parametrize("shift", [1e3, 1e6])
def test_frontier_keeps_its_corners_when_values_share_an_offset(shift):
    plain, shifted = (frontier(Problem((c + 1, c + 20), eta=3.8 / 12)) for c in (0, shift))
    assert [p.excess_age for p in shifted.points] == pytest.approx(
        [p.excess_age for p in plain.points]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        setting_a(12),
        Problem(bits=3, eta=0.1),
        Problem((0, 20), eta=0.7, variant="sporadic"),
        Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=0.5),
        Problem(eta=0.05, buffer_size=7),
    ],
)
def test_frontier_has_every_corner(problem):
    found = frontier(problem)
    ages, distortions = np.transpose([(p.excess_age, p.distortion) for p in found.points])
    assert found.exact
    assert (np.diff(np.diff(distortions) / np.diff(ages)) > -1e-6).all()
    for eta in np.geomspace(problem.eta, 5, 25):
        priced = problem.replace(eta=eta, buffer_size=problem.buffer_size)
        assert (distortions + eta * ages).min() == pytest.approx(solve(priced).cost, abs=1e-8)
    np.testing.assert_allclose(found.lower_bound(ages), distortions, atol=1e-8)


@pytest.mark.slow
def test_a_coarse_frontier_states_its_error_and_its_converse_holds():
    coarse, fine = frontier(setting_a(20), max_solves=4), frontier(setting_a(40))
    ages, distortions = np.transpose([(p.excess_age, p.distortion) for p in fine.points])
    inside = ages <= coarse.points[-1].excess_age
    drawn = np.interp(ages, *np.transpose([(p.excess_age, p.distortion) for p in coarse.points]))
    assert not coarse.exact
    assert coarse.error / 10 < (drawn - distortions)[inside].max() <= coarse.error
    assert (coarse.lower_bound(ages) <= distortions + 1e-9).all()


def test_age_budget_matches_a_linear_program():
    from scipy.optimize import linprog

    problem, budget = setting_a(6), 0.6
    oracle = Enumerated(problem)
    states, ages = np.nonzero(np.isfinite(oracle.lost))
    balance = np.eye(len(oracle.lost))[states] - oracle.law[oracle.left[states, ages]]
    equalities = np.vstack([balance.T, np.ones(len(ages))])
    least = linprog(
        oracle.lost[states, ages], [ages], [budget], equalities, np.eye(len(equalities))[-1]
    )
    found = frontier(problem, max_solves=0)
    mix = found.within(budget)
    assert (mix.exact, mix.distortion) == (True, pytest.approx(least.fun, abs=1e-8))
    reached = np.dot(mix.weights, [oracle.score(solution.policy) for solution in mix.solutions])
    assert reached == pytest.approx((mix.distortion, budget))
    beyond = found.within(3)
    assert (beyond.exact, beyond.weights) == (False, (1,))
    assert (
        beyond.lower
        < frontier(setting_a(30), max_solves=0).within(3).distortion
        < beyond.distortion
    )
    with pytest.raises(InputError, match="age_budget is -1"):
        found.within(-1)
