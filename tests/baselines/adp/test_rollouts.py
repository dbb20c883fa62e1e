import pytest

from agedist_baselines import S2, adp, evaluate, freshest
from agedist_env import Problem
from oracles import setting_a


@pytest.mark.parametrize("base", ["freshest", "s2"])
@pytest.mark.slow
def test_rollout_improves_a_policy(base):
    problem = setting_a(8)
    policy = freshest if base == "freshest" else S2(problem, 8)
    improved = evaluate(adp.rollout(policy, problem), problem)
    assert improved.method == "exact"
    assert improved.gap < evaluate(policy, problem).gap / 2


@pytest.mark.slow
def test_rollout_improves_a_policy_of_a_sporadic_source():
    problem = Problem((0, 20), (0.6, 0.4), "geometric:0.3", 1.2, variant="sporadic")
    improved = adp.rollout(freshest, problem, terminal=adp.count_age_values(problem), horizon=5)
    assert evaluate(improved, problem).gap < evaluate(freshest, problem).gap / 2
