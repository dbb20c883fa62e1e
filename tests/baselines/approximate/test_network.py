"""The network's parts against plain arithmetic, and its brackets against exact optima."""

import numpy as np
import pytest
from scipy import stats

from agedist_baselines import BudgetError, adp, evaluate, freshest, solve
from agedist_baselines.approximate.network import fit, loss
from agedist_baselines.approximate.network.network import blank_network, with_weights
from agedist_baselines.approximate.network.network_values import NetworkValues, read_terms
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.paths import Path
from agedist_baselines.sampling.relaxation import relax
from agedist_baselines.sampling.simulation import simulate
from agedist_baselines.solving.brackets import choice
from agedist_baselines.solving.brackets.network_training import climbed_network
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support import threads
from agedist_baselines.support.budget import Budget
from agedist_baselines.values.suffix_values import Buffers
from agedist_env import AgeDistortionVectorEnv, InputError, Problem
from agedist_env.arrivals import laws_of
from agedist_env.problem import resized
from peak_memory import peak_memory

TWO = {"transition": ((0.9, 0.1), (0.3, 0.7))}
THREE = {"values": (1, 8, 20), "transition": ((0.9, 0.1, 0), (0.2, 0.6, 0.2), (0, 0.15, 0.85))}
PROBLEMS = {
    "geometric": with_size(TWO, 12),
    "uniform": with_size(THREE | {"gaps": "uniform:1,5"}, 8),
    "fixed": with_size(TWO | {"gaps": "fixed:3"}, 12),
    "outages": with_size(THREE | {"gaps": "pmf:1=0.9,21=0.1"}, 8),
    "heavy tail": with_size(TWO | {"gaps": stats.zipf(3.2)}, 10),
    "independent erasure": with_size({"variant": "erasure"}, 12),
    "truncated": resized(with_size(THREE, 40), 7),
}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def untrained(problem):
    """Random weights, whose G is nowhere near the truth, with some packets ignored."""
    network = blank_network(problem)
    weights = np.random.default_rng(1).normal(0, 0.15, network.weights.size)
    return with_weights(network, weights)._replace(
        least_surpluses=np.full(len(problem.values), -9.0)
    )


def terms_of(network, entries, since):
    """δ and G of one buffer, freshest first."""
    one = np.zeros(1, np.int64)
    buffer = Buffers(np.array(entries), one, one + len(entries), one)
    deltas, aheads = np.zeros((2, 1, len(entries)))
    read_terms(network, 1.0, buffer, one + min(since, len(network.hazards) - 1), (deltas, aheads))
    return deltas[0], aheads[0]


def residuals_of(problem, network, entries, since):
    """Each packet's one-slot Bellman residual, straight from its definition."""
    law = problem.gap_law
    speaks = law.pmf(since + 1)[-1] / law.at_least(since + 1)[-1]
    total = -terms_of(network, entries, since)[1]
    for level, chance in enumerate(problem.level_transition[entries[0] - 1], start=1):
        total += chance * speaks * terms_of(network, [level, *entries], 0)[0][1:]
        total += chance * (1 - speaks) * terms_of(network, [level, *entries], since + 1)[1][1:]
    return total


@pytest.mark.parametrize("name", ["geometric", "uniform", "outages", "truncated"])
def test_a_paths_residuals_are_the_sums_of_each_slots(name):
    problem = PROBLEMS[name]
    network = untrained(problem)
    generator = np.random.default_rng(2)
    law = problem.gap_law
    gaps = generator.geometric(0.2, 25) if law.success else generator.choice(law.support, 25)
    path = Path(problem, laws_of(problem), problem.buffer_size, generator)
    steps = path.walk(gaps, every_slot=True)
    found = np.zeros((len(gaps), problem.buffer_size))
    buffers = Buffers(steps.entries, steps.starts, steps.lengths, steps.silences)
    NetworkValues(problem, network).read_residuals(buffers, gaps, steps.kept_before, found)

    for row, gap in enumerate(gaps):
        before = steps.starts[row] + gap
        most = steps.kept_before[row]
        wanted = np.zeros(most + 1)
        for since in range(gap):
            entries = steps.entries[before - since : before + most + 1]
            sums = np.append(0, residuals_of(problem, network, entries, since).cumsum())
            wanted += sums[since : since + most + 1]
        np.testing.assert_allclose(found[row, : most + 1] / problem.eta, wanted, atol=2e-3)
    assert np.abs(found).max() > 0.1 * problem.eta


@pytest.mark.parametrize("name", ["geometric", "uniform"])
def test_the_gradient_is_the_slope_of_the_loss(name):
    problem = PROBLEMS[name].replace(eta=PROBLEMS[name].eta / 4)
    network = untrained(problem)._replace(least_surpluses=np.full(len(problem.values), -1e9))
    generator = np.random.default_rng(3)
    size = problem.buffer_size
    steps = Path(problem, laws_of(problem), size, generator).walk(np.full(100, size))
    buffers = Buffers(steps.entries, steps.starts, steps.lengths, steps.silences)
    states = loss.States(
        buffers, generator.integers(len(network.hazards), size=100), np.arange(100)
    )
    settings = loss.Loss(loss.block_starts(3), outlier=5.0)
    gradient = 2 * loss.normal_equations(network, states, settings).gradient

    weights = network.weights.ravel().astype(float)
    for part in np.array_split(np.arange(len(weights)), 12):
        direction = np.zeros(len(weights))
        direction[part] = gradient[part] / np.linalg.norm(gradient[part])
        ahead, behind = (
            loss.total_loss(with_weights(network, weights + step * direction), states, settings)
            for step in (2e-3, -2e-3)
        )
        assert (ahead - behind) / 4e-3 == pytest.approx(gradient @ direction, rel=0.03)


@each_problem
def test_bounds_and_scores_hold_for_any_weights(problem):
    values = NetworkValues(problem, untrained(problem))
    best = solve(problem)
    sample = relax(Penalty.of(values), 40_000, 50, np.random.default_rng(4))
    greedy = evaluate(values.act, problem, solution=best, method="exact").cost
    assert sample.policy.cost.mean == pytest.approx(greedy, abs=sample.policy.cost.margin(0.9995))
    assert sample.lower.mean - sample.lower.margin(0.999) < best.cost < greedy

    scored = simulate(best.policy, problem, values, 30_000, np.random.default_rng(5)).cost
    assert scored.mean == pytest.approx(best.cost, abs=scored.margin(0.9995))
    assert scored.margin(0.9995) < 0.2 * best.cost


@each_problem
def test_a_trained_network_brackets_the_exact_optimum_narrowly(problem):
    best = solve(problem)
    found = solve(problem, method="network", time_budget=0.6)
    assert (found.method, found.exact) == ("network", False)
    assert found.lower <= best.cost <= found.upper
    assert found.width < 0.01
    assert evaluate(found.policy, problem, solution=best, method="exact").gap < 1e-3


@pytest.mark.parametrize("name", ["geometric", "fixed"])
def test_its_values_and_scores_are_close_to_the_exact_ones(name):
    problem = PROBLEMS[name]
    best = solve(problem)
    found = solve(problem, method="network", time_budget=0.8)
    buffers = AgeDistortionVectorEnv(200, problem).reset(seed=0)[0]
    errors = found.values(buffers) - best.values(buffers)
    assert errors.std() < 0.02 * best.values(buffers).std()
    score = evaluate(freshest, problem, solution=found, method="sampled", steps=20_000)
    exact = evaluate(freshest, problem, solution=best, method="exact")
    assert score.cost == pytest.approx(exact.cost, abs=4 * score.stderr)


def test_the_bracket_does_not_depend_on_the_number_of_threads(monkeypatch):
    def bracket(cores):
        monkeypatch.setattr(threads, "thread_count", lambda: cores)
        return solve(with_size(THREE, 30), method="network", time_budget=0.8).to_dict()

    assert bracket(1) == bracket(3)


def test_auto_uses_the_network_on_a_sticky_source_and_stops_at_the_width():
    rows = ((0.97, 0.03, 0), (0.06, 0.93, 0.01), (0, 0.03, 0.97))
    problem = with_size({"values": (3, 13, 39), "transition": rows}, 300)
    found = solve(problem, width=0.002, memory_budget=0.3, time_budget=10)
    assert (found.method, found.width_reached) == ("network", True)


def test_the_network_is_accurate_for_a_sender_who_holds_few_of_the_packets_in_reach():
    """Here more packets are worth sending than can be sent. Tables leave about 0.3%."""
    rows = ((0.956, 0.044, 0), (0.103, 0.861, 0.036), (0, 0.119, 0.881))
    problem = with_size({"values": (4, 15, 33), "transition": rows}, 600)
    assert solve(problem, method="network", time_budget=5).width < 0.002


def test_auto_leaves_the_network_alone_where_tables_are_tight(monkeypatch):
    monkeypatch.setattr(choice._Search, "try_network", lambda *_: pytest.fail("it was tried"))
    found = solve(with_size(TWO, 300), width=0.0005, memory_budget=0.1)
    assert (found.method, found.width_reached) == ("count-age", True)


def test_fit_network_gives_values_that_the_toolkit_takes():
    problem = PROBLEMS["geometric"]
    values = adp.fit_network(problem, time_budget=0.5)
    buffers = AgeDistortionVectorEnv(200, problem).reset(seed=0)[0]
    greedy = adp.PostDecisionModel(problem).greedy(buffers, values)
    np.testing.assert_array_equal(greedy, values.policy(buffers))
    best = solve(problem).cost
    assert 0.998 * best < adp.lower_bound(problem, values, steps=20_000).lower <= best


def test_what_the_network_cannot_take_is_refused_by_name():
    sporadic = Problem((0, 20), variant="sporadic")
    with pytest.raises(InputError, match="does not take the sporadic variant"):
        adp.fit_network(sporadic)
    with pytest.raises(InputError, match="does not solve the sporadic variant"):
        solve(sporadic, method="network")
    with pytest.raises(BudgetError, match="can last 10,000,000"):
        solve(Problem(gaps="pmf:1=0.999999,10000000=0.000001"), method="network")
    with pytest.raises(BudgetError, match=r"the network needs about .* GB"):
        solve(Problem(), method="network", memory_budget=0.05)


@pytest.mark.parametrize(
    "problem",
    [
        Problem((5,), (1,)),
        Problem(eta=100),
        Problem(gaps="fixed:1", eta=1),
        Problem((0, 1e9), (1 - 1e-6, 1e-6), eta=2e7),
        Problem(transition=((0, 1), (1, 0)), eta=0.5),
        Problem(gaps="geometric:0.002", eta=0.004),
    ],
    ids=["one level", "K = 1", "no wait", "rare value", "periodic", "long waits"],
)
def test_odd_problems_are_bracketed_too(problem):
    found = solve(problem, method="network", time_budget=0.1)
    assert found.lower - 1e-9 <= solve(problem).cost <= found.upper + 1e-9


@pytest.mark.parametrize(("period", "gaps", "size"), [(2, "fixed:3", 12), (3, "fixed:2", 12)])
def test_a_periodic_source_is_learned_in_every_phase(period, gaps, size):
    """Each size makes the stride between training buffers a multiple of the period."""
    ring = np.roll(np.eye(period), 1, axis=1)
    problem = with_size({"values": (1, 20, 5)[:period], "transition": ring, "gaps": gaps}, size)
    values = adp.fit_network(problem, time_budget=0.7)
    assert evaluate(values.policy, problem, solution=solve(problem)).gap < 1e-3


@pytest.mark.parametrize("size", [2, 3, 7, 40])
def test_no_two_packets_share_a_block_in_every_lane(size):
    starts = loss.block_starts(size)
    assert (np.diff(starts) > 0).all()
    assert (starts[:, :2] == (0, 1)).all()
    longest_run = np.diff(np.unique(starts)).max()
    assert longest_run == -(-size // len(starts))


def test_a_fit_that_is_lost_starts_again(monkeypatch):
    starts = []

    def first_ruined(network, generator):
        starts.append(fresh := with_random_weights(network, generator))
        return fresh if len(starts) > 1 else with_weights(fresh, np.nan * fresh.weights)

    with_random_weights = fit._with_random_weights
    monkeypatch.setattr(fit, "_with_random_weights", first_ruined)
    monkeypatch.setattr(fit, "_TRIES", 2)
    problem = with_size({}, 40)
    values = climbed_network(problem, Budget(5, 1e9), np.random.default_rng(0)).values()
    assert len(starts) == 2
    assert evaluate(values.act, problem, method="sampled", steps=5000).gap < 1e-3


@pytest.mark.filterwarnings("ignore:the backlog mixes")
def test_a_fit_that_has_not_converged_says_so():
    problem = with_size(TWO, 300)
    with pytest.warns(UserWarning, match="has not converged in time_budget=0.01"):
        adp.fit_network(problem, time_budget=0.01)
    with pytest.warns(UserWarning, match="has not converged in this budget"):
        solve(problem, method="network", time_budget=0.02)


def test_a_fit_with_the_largest_buffer_keeps_to_its_memory(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 16)
    monkeypatch.setattr(threads, "_LIMITS", ())
    generator = np.random.default_rng(0)
    climbed_network(PROBLEMS["geometric"], Budget(0.01, 1e9), generator)  # compiling takes memory
    with peak_memory() as peak:
        largest = climbed_network(with_size(TWO, 100_000), Budget(0.01, 0.15e9), generator)
        largest.improve(Budget(0.01, 0.15e9))
    assert peak.gigabytes < 0.15


def test_auto_keeps_up_with_the_tables_where_the_network_looks_promising():
    ring = 0.85 * np.eye(4) + 0.15 * np.roll(np.eye(4), 1, axis=1)
    problem = Problem((0, 3, 8, 20), transition=ring, gaps="fixed:2", eta=0.05)
    # The first table alone leaves 0.7%, and forced tables 0.08%.
    assert solve(problem, time_budget=4).width < 0.0016
