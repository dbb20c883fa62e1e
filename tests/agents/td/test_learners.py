import numpy as np
import pytest

from agedist_agents import Run, train
from agedist_agents.td import table
from agedist_agents.td.learner import TDSettings
from agedist_baselines import evaluate
from agedist_env import Problem
from oracles import random_sporadic
from visited import long_buffers

VARIANTS = {
    "three values": Problem((0, 5, 20), (0.85, 0.1, 0.05), eta=0.5, variant="sporadic"),
    "long gaps": Problem((0, 1), (0.5, 0.5), "pmf:1=0.7,9=0.3", 0.06, variant="sporadic"),
    "never idle": Problem((0, 5, 20), (0.3, 0.65, 0.05), "uniform:14,24", 0.06, variant="sporadic"),
    "always overflowing": Problem(
        (0, 5, 20), (0.5, 0.3, 0.2), "fixed:40", 0.06, variant="sporadic"
    ),
    "raw": Problem(bits=3, eta=0.02),
    "wide": Problem(bits=150, gaps="geometric:0.007", eta=0.01),
    "coded": Problem(codewords=5, eta=0.05),
    "skewed code": Problem(probs=(0.95, 0.05), codewords=8, gaps="uniform:2,12", eta=0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", VARIANTS.values(), ids=VARIANTS)
def test_sporadic_and_headerless_problems_are_learned(problem, tmp_path):
    train(problem, "td", steps=200_000, seed=1000).save(tmp_path)
    run = Run.load(tmp_path)
    further = train(problem, start=run, steps=2560)
    assert max(evaluate(each.policy, problem).gap for each in (run, further)) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_sporadic_problems_are_learned(seed):
    problem = random_sporadic(seed)
    assert evaluate(train(problem, "td", steps=100_000).policy, problem).gap < 0.001


@pytest.mark.slow
def test_a_level_too_rare_for_the_random_start_is_still_valued():
    problem = Problem((1, 1e4), (1 - 2e-4, 2e-4), eta=200)
    reward = train(problem, "td", steps=60_000, settings={"envs": 8}).policy.weights["reward"]
    assert (reward[1] - reward[0], reward[2]) == pytest.approx((9999 / 5, 200))


def test_a_coarse_table_is_linear_between_its_nodes():
    problem, ages = Problem(eta=3.8 / 60, probs=(0.2, 0.8)), 60

    def policy(nodes):
        rows, columns = np.tril_indices(len(nodes))
        plane = 1.3 - 0.0213 * nodes[rows] - 0.0171 * nodes[columns]
        weights = {"shape": np.array((2, 2, ages)), "reward": np.array((0, 3.8, 0.13))}
        return table.TablePolicy(
            problem, weights | {"nodes": nodes, "shades": 1, "table": np.r_[0, plane, plane]}
        )

    coarse, observations = TDSettings(resolution=2).nodes(ages), long_buffers(problem)
    expected = policy(np.arange(ages))(observations)
    assert (len(coarse) < 15, expected.max() > 20) == (True, True)
    np.testing.assert_array_equal(policy(coarse)(observations), expected)
