import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from agedist_baselines import RecordRegret, evaluate, freshest, solve
from agedist_baselines.sampling.rare_gaps import GapPlan
from agedist_env import Problem

pytestmark = pytest.mark.filterwarnings("ignore:the bracket on J. is")
RARE = {1: 1 - 3e-6, 1000: 3e-6}


class FreshestWithMemory:
    def initial_state(self, chains):
        return None

    def __call__(self, observations, state):
        return 0 * observations[:, 0], state


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "policy"),
    [
        ({}, lambda observations: 0 * observations[:, 0]),
        ({"variant": "erasure"}, FreshestWithMemory()),
        ({"values": (0, 20), "variant": "sporadic"}, freshest),
        ({"transition": [[0.9, 0.1], [0.3, 0.7]]}, freshest),
    ],
)
def test_intervals_cover_the_cost_of_a_gap_that_the_sample_would_miss(fields, policy):
    problem = Problem(gaps=RARE, eta=0.19, **fields)
    best = solve(problem, time_budget=0.2)
    truth = evaluate(freshest, problem, solution=best).cost
    options = {"solution": best, "method": "sampled", "steps": 12_800, "warmup": 20}
    scores = [evaluate(policy, problem, seed=seed, **options) for seed in range(8)]
    errors = np.array([score.cost - truth for score in scores])
    assert sum(abs(errors) <= [score.cost_margin for score in scores]) >= 7
    assert abs(errors.mean()) < 0.2 * (truth - best.cost)


@pytest.mark.slow
def test_brackets_see_such_gaps_too():
    problem = Problem(gaps={2: 1 - 3e-6, 1000: 3e-6}, eta=0.5)
    best = solve(problem)
    for seed in range(6):
        found = solve(problem, method="count-age", time_budget=0.03, seed=seed)
        assert found.lower <= best.cost <= found.upper


@pytest.mark.slow
def test_the_meter_allows_for_what_it_cannot_force():
    problem = Problem(gaps=RARE, eta=0.19)
    envs = gym.make_vec(
        "agedist_env:AgeDistortion-v0", 512, problem=problem, max_episode_steps=None
    )
    meter = RecordRegret(envs, solve(problem, time_budget=0.2))
    meter.reset(seed=0)
    for _ in range(800):
        meter.step(np.zeros(512, int))
    score = meter.score()
    assert abs(score.cost - 0.020020) < score.cost_margin


@pytest.mark.slow
def test_stratified_means_are_unbiased_over_every_scale_of_a_heavy_tail():
    problem = Problem(gaps=stats.zipf(3.2), eta=0.02)
    law, size = problem.gap_law, problem.buffer_size
    truth = law.probs @ np.minimum(law.support, size) ** 2.0
    plan, generator, estimates = GapPlan.of(problem, 32, 500), np.random.default_rng(0), []
    for _ in range(12):
        streams = [plan.stream(chain, generator) for chain in range(32)]
        means = np.array([np.mean(np.minimum(s.draw(500), size) ** 2.0) for s in streams])
        estimates.append(plan.estimate(means, np.array([s.weight for s in streams])))
        assert max(gap for stream in streams for gap in stream.forced.values()) > size / 2
    assert np.mean([found.mean for found in estimates]) == pytest.approx(truth, rel=0.03)
    assert sum(abs(found.mean - truth) < found.margin(0.975) for found in estimates) >= 11


def test_light_tails_are_left_as_they_come():
    for gaps in ("geometric:0.2", "poisson:3", "uniform:1,9", "pmf:1=0.9,41=0.1"):
        assert not GapPlan.of(Problem(gaps=gaps), 128, 2000).first_rare
