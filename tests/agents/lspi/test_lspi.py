"""Whole runs of `lspi`, against exact optima."""

import numpy as np
import pytest

from agedist_agents import Run, train
from agedist_agents.lspi import training
from agedist_baselines import evaluate
from agedist_env import AgeDistortionVectorEnv, Problem
from agedist_env.problem import resized
from oracles import DATA, same_weights

pytestmark = pytest.mark.slow
QUICK = {"rounds": 60}
BURSTS = ((0.9, 0.07, 0.03), (0.15, 0.8, 0.05), (0.1, 0.1, 0.8))
SIXTEEN = {"values": range(1, 17), "probs": np.arange(16, 0, -1) / 136}
PROBLEMS = {
    "packet": Problem(eta=0.25),
    "sticky": Problem(values=(1, 6, 20), transition=BURSTS, gaps="geometric:0.4", eta=0.8),
    "sixteen levels": Problem(**SIXTEEN, eta=0.75),
    "erasure": Problem(gaps="geometric:0.5", eta=0.7, variant="erasure"),
    "erasure with memory": Problem(values=(0, 9), gaps="uniform:1,3", eta=0.4, variant="erasure"),
    "sporadic": Problem(values=(0, 5, 20), probs=(0.7, 0.2, 0.1), eta=0.5, variant="sporadic"),
    "headerless": Problem(bits=3, eta=0.1),
    "coded": Problem(codewords=8, eta=0.1),
}


def lspi(problem, steps=60_000, **options):
    return train(problem, "lspi", steps=steps, seed=1000, settings=QUICK, **options)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_it_comes_near_the_optimum_and_knows_its_own_cost(problem):
    run = lspi(problem)
    score = evaluate(run.policy, problem)
    assert score.gap < min(0.01, evaluate(lambda seen: np.zeros(len(seen), int), problem).gap / 5)
    assert -run.policy.weights["parameters"][-1] == pytest.approx(score.cost, rel=0.05)


@pytest.mark.parametrize(("bits", "eta"), [(6, 0.02), (8, 0.01), (32, 0.05)])
def test_it_does_not_hoard_bits_where_long_backlogs_are_rare(bits, eta):
    """A packet holds more than arrives on average, so most of W is never seen."""
    problem = Problem(bits=bits, eta=eta)
    backlogs = np.arange(1, problem.buffer_size + 1)
    kept = lspi(problem, 30_000).policy(np.tri(problem.buffer_size, dtype=int))
    # Noise may hide the last few bits that a packet holds, if so many seldom come.
    assert (backlogs - kept >= np.minimum(backlogs, 0.7 * bits)).all()


def test_one_environment_takes_enough_random_steps_to_know_an_erased_slot():
    problem = Problem(values=range(1, 33), probs=[1 / 32] * 32, eta=0.3, variant="erasure")
    run = train(problem, "lspi", steps=1600, settings={"envs": 1, "rounds": 5})
    assert run.policy.weights["reward_idle"].tolist() == [-problem.mean_value]


@pytest.mark.parametrize("name", ["sticky", "erasure", "sporadic", "headerless"])
def test_it_learns_from_observations_and_rewards_alone(name, monkeypatch):
    """Told of another problem with the same spaces, and given no `info`, it learns the same."""
    true = PROBLEMS[name]
    honest = lspi(true, 5000)

    class Unannounced(AgeDistortionVectorEnv):
        def __init__(self, count, told, **options):
            super().__init__(count, resized(true, told.buffer_size), **options)

        def step(self, actions):
            return *super().step(actions)[:4], None

    monkeypatch.setattr(training, "AgeDistortionVectorEnv", Unannounced)
    levels = len(true.values)
    source = {"values": np.arange(levels) * 7, "probs": [1 / levels] * levels}
    told = Problem(**source, gaps="poisson:9", eta=0.013, variant=true.variant, bits=true.bits)
    assert same_weights(honest, lspi(resized(told, true.buffer_size), 5000))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("bits", [None, 3])
def test_the_unit_of_importance_does_not_matter(unit, bits):
    plain = Problem(eta=0.26, bits=bits)
    scaled = Problem(values=(unit, 20 * unit), eta=0.26 * unit, bits=bits)
    costs = [evaluate(lspi(each, 10_000).policy, each).cost for each in (plain, scaled)]
    assert costs[1] / unit == pytest.approx(costs[0], rel=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(eta=100),
        Problem(values=(5,), probs=(1,)),
        Problem(gaps="fixed:1", variant="erasure"),
        Problem(gaps="geometric:1e-5", eta=1e-4, variant="erasure"),
        Problem(values=(0, 5), probs=(1 - 1e-6, 1e-6), variant="sporadic"),
        Problem(values=range(64), probs=[1 / 64] * 64, eta=1),
        Problem(bits=1),
    ],
    ids=["K=1", "one level", "no erasures", "no deliveries", "no data", "64 levels", "one bit"],
)
@pytest.mark.parametrize("steps", [1, 1000])
def test_too_little_to_learn_from_still_gives_a_policy(problem, steps):
    policy = lspi(problem, steps).policy
    observations, _ = AgeDistortionVectorEnv(32, problem).reset(seed=0)
    actions = policy(observations)
    assert ((observations[np.arange(32), actions] > 0) | (actions == 0)).all()


@pytest.mark.parametrize("name", ["packet", "erasure", "headerless"])
def test_a_short_further_stage_keeps_what_the_run_has_seen(name, tmp_path):
    problem = PROBLEMS[name]
    lspi(problem).save(tmp_path)
    first = Run.load(tmp_path)
    further = train(problem, start=first, steps=256)
    assert same_weights(first, Run.load(tmp_path))
    before, after = (run.policy.weights for run in (first, further))
    assert after["td_noise"][1] > 0.98 * before["td_noise"][1]
    assert evaluate(further.policy, problem).gap < evaluate(first.policy, problem).gap + 0.002


def test_a_long_further_stage_is_not_held_back_by_a_short_first_one():
    problem = PROBLEMS["erasure"]  # one step is too few to tell what an erased slot pays
    further = train(problem, start=lspi(problem, 128), steps=60_000)
    assert further.policy.weights["reward_idle"].tolist() == [-problem.mean_value]
    assert evaluate(further.policy, problem).gap < 0.01


def test_a_stored_run_acts_as_it_did_and_trains_further():
    run = Run.load(DATA / "format5/lspi")
    assert evaluate(run.policy, run.problem).cost == pytest.approx(4.801757531133, rel=1e-9)
    assert train(run.problem, start=run, steps=256).steps == run.steps + 256
