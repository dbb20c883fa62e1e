import pytest

from agedist_baselines import evaluate, freshest, max_eta, min_distortion
from agedist_env import Problem
from oracles import setting_a, setting_b


def test_limits_of_the_tradeoff():
    assert min_distortion(setting_a(17)) == pytest.approx(2.7)
    assert min_distortion(setting_b(17)) == pytest.approx(0.7)
    three = Problem((1, 5, 20), (0.5, 0.3, 0.2), "geometric:0.3", 0.5)
    assert min_distortion(three) == pytest.approx(0.5 + 0.2 * 5)
    assert three.age_limits == (0, 3, 12)
    assert evaluate(freshest, three.replace(eta=max_eta(three))).gap == 0
    assert evaluate(freshest, three.replace(eta=0.99 * max_eta(three))).gap > 0
