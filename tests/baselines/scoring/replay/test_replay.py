from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from agedist_baselines import S1, S2, S3, evaluate, freshest, replay, solve
from agedist_baselines.scoring.randomness import LEAST_CALLS
from agedist_env import InputError, Problem, ProblemWarning, Trace
from receiver import ages_by_slot
from recordings import bursty_times, walk

pytestmark = pytest.mark.filterwarnings("ignore:the recorded (gaps|importance)")


def drawn(times, seed, noise=0.0):
    draws = np.random.default_rng(seed)
    count = int(times[-1])
    return Trace(times, draws.choice([1, 20], count, p=[0.7, 0.3]) + noise * draws.random(count))


def walked(policy, problem, trace, size=None, each_slot=False):
    def choose(seen):
        return policy(seen[None])[0]

    size = size or problem.buffer_size
    return walk(choose, trace.times, trace.values, problem.values, size, each_slot)


@pytest.mark.parametrize("seed", range(60))
def test_hindsight_equals_brute_force(seed):
    draws = np.random.default_rng(seed)
    times = np.cumsum(draws.integers(1, 5, draws.integers(1, 6)))
    trace, eta = drawn(times, seed, noise=seed % 3 * 4), draws.choice([0.05, 0.4, 2])
    problem = Problem(eta=eta, buffer_size=draws.choice([None, None, 1, 2, 4]))
    reach = problem.buffer_size if problem.truncated else np.inf
    runs = np.array(list(combinations(range(1, trace.slots + 1), len(times))))
    runs = runs[((runs <= times) & (times - runs < reach)).all(axis=1)]
    lost = trace.values.sum() - trace.values[runs - 1].sum(axis=1)
    least = (lost / trace.slots + eta * (times - runs).mean(axis=1)).min()
    assert replay(freshest, problem, trace).hindsight_cost == pytest.approx(least, rel=1e-12)


@pytest.mark.parametrize(("eta", "size"), [(0.3, None), (0.002, None), (0.01, 9), (0.001, 150)])
@pytest.mark.parametrize("noise", [0, 15])
def test_hindsight_equals_the_best_assignment_on_longer_recordings(eta, size, noise):
    trace = drawn(bursty_times(300, 1), 2, noise)
    ages = trace.times[:, None] - np.arange(1, trace.slots + 1)
    costs = eta * ages / len(trace) - trace.values / trace.slots
    costs[(ages < 0) | (ages >= (size or np.inf))] = np.inf
    least = trace.values.mean() + costs[linear_sum_assignment(costs)].sum()
    found = replay(freshest, Problem(eta=eta, buffer_size=size), trace)
    assert found.hindsight_cost == pytest.approx(least, rel=1e-12)


def oldest(observations):
    return np.full(len(observations), observations.shape[1] - 1)


def scrambled(observations):
    return (observations @ np.arange(1, observations.shape[1] + 1) ** 2) % observations.shape[1]


@pytest.mark.parametrize("size", [1, 7, 40])
@pytest.mark.parametrize("policy", [freshest, oldest, scrambled])
@pytest.mark.parametrize(
    "times",
    [bursty_times(600, 0), np.append(np.arange(4, 500), np.arange(502, 900))],
    ids=["bursty", "a backlog that never clears"],
)
def test_replay_equals_a_walk_slot_by_slot(times, policy, size):
    problem, trace = Problem(eta=0.05, buffer_size=size), drawn(times, size, noise=3)
    found = replay(policy, problem, trace)
    distortion, age = walked(policy, problem, trace)
    assert (found.distortion, found.excess_age) == pytest.approx((distortion, age), rel=1e-12)
    assert found.cost == pytest.approx(distortion + 0.05 * age, rel=1e-12)
    assert found.exact
    assert found.cost >= found.hindsight_cost


@pytest.mark.parametrize("times", [bursty_times(50_000, 0), np.arange(4, 50_000)])
def test_the_policy_is_called_far_less_often_than_it_speaks(times):
    calls = []
    replay(lambda seen: calls.append(0) or oldest(seen), Problem(eta=0.5), Trace(times))
    assert len(calls) < LEAST_CALLS + 600


@pytest.mark.parametrize("kind", [S1, S2, S3])
def test_strategies_get_the_buffer_that_they_need(kind):
    times = np.append(
        bursty_times(60, 0), 900
    )  # then an outage, with no important packet late in it
    values = np.where(np.arange(900) < 400, drawn(times, 0).values, 1)
    trace, problem = Trace(times, values), Problem(eta=1)
    found = replay(kind(problem, 6), problem, trace)
    assert (found.distortion, found.excess_age) == pytest.approx(
        walked(kind(problem, 6), problem, trace, size=900)
    )
    short = problem.replace(buffer_size=3)
    found = replay(kind(short, 6), short, trace)
    assert (found.distortion, found.excess_age) == pytest.approx(
        walked(kind(short, 6), short, trace)
    )
    assert found.cost >= found.hindsight_cost


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields", [{}, {"transition": [[0.9, 0.1], [0.3, 0.7]], "variant": "erasure"}]
)
def test_a_long_independent_recording_agrees_with_evaluate(fields):
    problem = Problem(eta=0.5, **fields)
    trace = Trace(np.cumsum(np.random.default_rng(0).geometric(0.2, 300_000)))
    assert trace.correlation is None
    for policy in (solve(problem).policy, S2(problem, 4)):
        found, score = replay(policy, problem, trace), evaluate(policy, problem)
        assert (found.cost, found.excess_age) == pytest.approx(
            (score.cost, score.excess_age), rel=0.01
        )
        assert found.hindsight_cost < found.cost


def test_the_seed_fixes_the_drawn_importance_for_every_policy():
    problem, trace = Problem(), Trace(bursty_times(200, 0))
    with pytest.warns(ProblemWarning, match="not independent"):
        first = replay(freshest, problem, trace, seed=1)
    assert first == replay(freshest, problem, trace, seed=1)
    assert first.hindsight_cost == replay(oldest, problem, trace, seed=1).hindsight_cost
    assert first.hindsight_cost != replay(freshest, problem, trace, seed=2).hindsight_cost


def test_a_random_policy_gets_an_estimate_that_is_right():
    problem, trace, draws = Problem(eta=1), drawn(bursty_times(200, 0), 0), np.random.default_rng(0)

    def policy(observations):
        return draws.integers(4, size=len(observations))

    found = replay(policy, problem, trace)
    costs = [sum(walked(policy, problem, trace)) for _ in range(20)]
    assert not found.exact
    stderrs = [replay(policy, problem, trace).stderr for _ in range(5)]
    assert np.mean(stderrs) == pytest.approx(np.std(costs) / 10**0.5, rel=0.4)
    assert found.cost == pytest.approx(np.mean(costs), abs=4 * found.stderr)


class Counting:
    """Its choice depends on how many steps it has seen."""

    def initial_state(self, chains):
        return np.zeros(chains, int)

    def __call__(self, observations, state):
        return (state + observations[:, 0]) % 3, state + 1


def test_a_random_policy_is_not_called_exact_on_a_short_recording():
    draws = np.random.default_rng(0)

    def rarely(observations):
        return (draws.random(len(observations)) < 0.1).astype(int)

    class Remembering(Counting):
        def __call__(self, observations, state):
            return rarely(observations), state

    for policy in (rarely, Remembering()) * 3:
        assert not replay(policy, Problem(), Trace([3, 6])).exact


@pytest.mark.parametrize("variant", ["packet", "erasure"])
def test_a_policy_with_memory_sees_the_steps_of_its_environment(variant):
    problem, trace, steps = (
        Problem(variant=variant),
        drawn(bursty_times(100, 0), 0),
        iter(range(9999)),
    )
    found = replay(Counting(), problem, trace)
    expected = walked(
        lambda seen: (next(steps) + seen[:, 0]) % 3, problem, trace, each_slot=variant == "erasure"
    )
    assert (found.distortion, found.excess_age) == pytest.approx(expected)
    assert found.exact


@pytest.mark.parametrize(
    ("policy", "problem", "trace", "message"),
    [
        (freshest, Problem(bits=3), Trace([1]), "does not run on a recording"),
        (freshest, Problem(), [1, 2], r"give an agedist_env\.Trace"),
        (freshest, Problem(), Trace([1_740_816_000]), "subtract the first"),
        (lambda seen: seen[:, 0] + 99, Problem(), Trace([1]), "the policy returned action"),
        ("optimal", Problem(), Trace([1]), "give a callable"),
    ],
)
def test_bad_input(policy, problem, trace, message):
    with pytest.raises(InputError, match=message):
        replay(policy, problem, trace)


@pytest.mark.parametrize("seed", range(4))
def test_the_tail_and_the_losses_are_those_counted_slot_by_slot(seed):
    problem, trace = Problem(eta=0.5), drawn(bursty_times(200, seed), seed)
    levels = (trace.values > 1).astype(int)

    def choose(seen):
        return int(S1(problem, 6)(np.array([seen]))[0])

    ages, _ = ages_by_slot(choose, problem, levels.tolist(), trace.times.tolist())
    found = replay(S1(problem, 6), problem, trace)
    limits = np.arange(len(found.age_tail))
    np.testing.assert_allclose(found.age_tail, (ages[:, None] > limits).mean(axis=0), atol=1e-12)
    sent = trace.times[:-1] - ages[trace.times[:-1]]  # from 0; the next slot's age tells it
    last = choose(np.pad(levels[: sent[-1] : -1][:8] + 1, (0, 8))[:8])
    delivered = np.bincount(levels[[*sent, trace.slots - 1 - last]])
    np.testing.assert_allclose(found.loss_rates, 1 - delivered / np.bincount(levels))
    assert not found.age_tail_stderr.any()


def test_a_random_policys_tail_and_losses_have_standard_errors():
    draws = np.random.default_rng(0)
    trace = Trace(np.arange(2, 801, 2), [20, 1] * 400)
    problem = Problem((1, 5, 20), (0.5, 0.3, 0.2), "fixed:2", eta=5)
    found = replay(lambda seen: draws.integers(2, size=len(seen)), problem, trace)
    assert found.age_tail[2] == pytest.approx(0.25, abs=4 * found.age_tail_stderr[2])
    assert found.loss_rates[2] == pytest.approx(0.5, abs=4 * found.loss_rates_stderr[2])
    assert 0 < found.loss_rates_stderr[2] < 0.02
    assert np.isnan(found.loss_rates[1])  # the recording has no such packet
