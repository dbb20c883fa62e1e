import warnings

import pytest

from agedist_baselines import adp, solve
from agedist_env import InputError, Problem
from oracles import random_problem, setting_a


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
