"""The learners are those that made the results that come with the package.

Those results take hours to make, so a very short run of each learner is pinned in their place.
If a pin fails and you meant to change the learner, make the results again ("New results" in
CONTRIBUTING.md), and only then copy the numbers from the failure into `PINS`.

The runs are so short that another processor's rounding stays far below the tolerance. Another
version of torch or SB3 than that in constraints.txt may draw other random numbers.
"""

import functools

import numpy as np
import pytest

from agedist_agents import train
from agedist_agents.experiments.shipped import read_shipped, shipped_suites
from agedist_baselines import evaluate, solve
from agedist_baselines.scoring.policy_names import policy_named
from agedist_env import Problem

pytestmark = pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")

# Fewer environments and smaller batches than the defaults, so that few steps hold several updates.
SHORT_RUNS = {
    "maskable-ppo": {"steps": 1536, "envs": 32, "n_steps": 16},
    "ppo": {"steps": 1536, "envs": 32, "n_steps": 16, "batch_size": 256},
    "a2c": {"steps": 1024, "envs": 32},
    "dqn": {"steps": 2048, "envs": 128, "batch_size": 64, "target_update_interval": 512},
    "td": {"steps": 12_800, "envs": 64},
}

# For an agent and one of the suites' problems, the `fingerprint` of the short run's weights.
PINS = {
    ("a2c", "A17"): (-3.26226, 18.72812),
    ("dqn", "A17"): (-3.93673, 21.21715),
    ("maskable-ppo", "A17"): (-4.11610, 17.03155),
    ("maskable-ppo", "H3"): (-5.14849, 10.72812),
    ("maskable-ppo", "alarm"): (-183.42348, 479.42031),
    ("maskable-ppo", "eight"): (-121.50000, -32.44105),
    ("maskable-ppo", "lossy"): (-43.50688, 122.05517),
    ("maskable-ppo", "sparse"): (-16.23871, 48.99599),
    ("ppo", "A17"): (-3.30254, 18.91682),
    ("td", "A17"): (2.35648, -34.54969),
    ("td", "H3"): (0.55344, -5.40950),
    ("td", "alarm"): (1629.58112, 619.50267),
    ("td", "eight"): (179.21104, -65.46970),
    ("td", "lossy"): (458.89063, -18.33516),
    ("td", "sparse"): (116.89114, -108.49624),
}


@functools.cache
def shipped_jobs():
    """The problem of each agent's shipped runs, by the agent's and the problem's name."""
    records = [record for suite in shipped_suites() for record in read_shipped(suite).records]
    return {
        (job["method"]["name"], job["problem_name"]): Problem.from_dict(job["problem"])
        for job in (record["job"] for record in records)
        if job["method"] and job["method"]["kind"] == "agent"
    }


def fingerprint(weights):
    """Two sums of all the weights, with coefficients so uneven that no change cancels in both."""
    flat = np.concatenate([np.ravel(weights[name]) for name in sorted(weights)]).astype(float)
    phases = np.arange(len(flat)) ** 2.0
    return float(flat @ np.cos(phases)), float(flat @ np.sin(phases))


@pytest.mark.parametrize(("agent", "problem"), PINS)
def test_a_short_run_gives_the_pinned_weights(agent, problem):
    run = train(shipped_jobs()[agent, problem], agent, seed=1000, settings=SHORT_RUNS[agent])
    assert fingerprint(run.policy.weights) == pytest.approx(PINS[agent, problem], abs=1e-3)


def test_every_shipped_agent_is_pinned_on_each_of_its_variants():
    def variants(jobs):
        return {(agent, shipped_jobs()[agent, problem].variant) for agent, problem in jobs}

    assert variants(PINS) == variants(shipped_jobs())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "count-age", "fitted"])
def test_a_searched_or_fitted_policy_has_its_shipped_cost(name):
    """These are quick enough to make again in full, on the smallest problem."""
    (record,) = read_shipped("standard").groups()["A17", name]
    best = solve(Problem.from_dict(record["job"]["problem"]))
    score = evaluate(policy_named(name, best), best.problem, solution=best)
    assert score.cost == pytest.approx(record["score"]["cost"], rel=1e-7)
