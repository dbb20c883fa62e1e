import functools
import itertools
import json

import numpy as np
import pytest

from agedist_baselines import Frontier, frontier, max_eta, solve
from agedist_baselines.solving.frontier.band import Band, Point
from agedist_baselines.solving.frontier.prices import Prices
from agedist_baselines.support import threads
from agedist_env import InputError, Problem, ProblemWarning
from oracles import DATA, Enumerated, setting_a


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


@functools.cache
def corners_of(problem):
    """All of them, which the tests above set beside `solve` and a linear program."""
    found = frontier(problem, tolerance=0, max_solves=5000)
    assert found.exact
    return np.transpose([(p.excess_age, p.distortion) for p in found.points])


def by_brackets(problem, tolerance, **options):
    """As if no exact answer fitted, but at the highest prices."""
    exactly = Prices.exactly
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Prices,
            "exactly",
            lambda self, eta, time: exactly(self, eta, time if 4 * eta > max_eta(problem) else 0),
        )
        return frontier(problem, tolerance=tolerance, **options)


SMALL = {
    "A": setting_a(20),
    "three levels": Problem((1, 5, 20), (0.6, 0.3, 0.1), "uniform:1,7", 4.75 / 11),
    "Markov": Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=3.8 / 14),
    "sporadic": Problem((0, 20), (0.6, 0.4), eta=0.2, variant="sporadic"),
    "short buffer": Problem(eta=0.05, buffer_size=8),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", SMALL.values(), ids=SMALL)
def test_a_sampled_band_holds_every_exact_corner(problem):
    ages, distortions = corners_of(problem)
    found = by_brackets(problem, 0.01)
    assert sum(not point.exact for point in found.points) >= 2
    assert (found.exact, found.confidence) == (False, 0.99)
    assert (found.lower_bound(ages) <= distortions + 1e-9).all()
    assert (found.upper_bound(ages) >= distortions - 1e-9).all()
    assert 0.9 * found.points[-1].excess_age <= found.max_age <= found.points[-1].excess_age

    everywhere = np.linspace(ages[0], found.max_age, 20_000)
    lower, upper = found.lower_bound(everywhere), found.upper_bound(everywhere)
    assert (upper / lower - 1).max() == pytest.approx(found.width, rel=0.01)
    assert (upper - lower).max() == pytest.approx(found.error, rel=0.01)
    assert found.width <= 0.01


@pytest.mark.parametrize("seed", range(20))
def test_the_upper_bound_holds_wherever_the_ages_lie_within_their_margins(seed):
    generator = np.random.default_rng(seed)
    prices = np.sort(generator.uniform(0.1, 2, 6))[::-1]
    ages = np.append(0, 1 / prices[1:] * generator.uniform(0.9, 1.1, 5))
    margins = ages * generator.uniform(0, 0.3, 6)
    costs = 5 + np.log(prices) + generator.uniform(0, 0.05, 6)
    prices[0] = 100  # the first point is optimal at its price, as the freshest policy is at η_max
    points = [
        Point(age, cost - eta * age, eta, 0.0, False, upper=cost, age_margin=margin)
        for age, margin, eta, cost in zip(ages, margins, prices, costs, strict=True)
    ]
    band = Band(points, [(1.0, 0.0)], 0.0, 1e-12)
    budgets = np.linspace(0, 1.5 * ages.max(), 200)
    worst = np.zeros_like(budgets)
    for sides in itertools.product((-1, 0.3, 1), repeat=5):
        true_ages = ages + margins * (0, *sides)
        true = np.column_stack([true_ages, costs - prices * true_ages])
        # The best mix of two policies within each budget, by trying them all.
        mixes = [
            np.interp(budgets, *np.transpose([young, old]), left=np.inf)
            for young, old in itertools.product(true, true)
            if young[0] <= old[0]
        ]
        worst = np.maximum(worst, np.min(mixes, axis=0))
    assert (band.upper(budgets) >= worst - 1e-9).all()
    assert np.median(band.upper(budgets) - worst) < 0.01


@pytest.mark.slow
def test_a_tolerance_saves_solves_and_exact_corners_need_no_confidence():
    problem = setting_a(30)
    ages, distortions = corners_of(problem)
    loose, tight = (frontier(problem, tolerance=tolerance) for tolerance in (1e-2, 1e-4))
    assert len(loose.tangents) < len(tight.tangents) / 3 < len(ages) / 3
    for found in (loose, tight):
        assert found.confidence is None
        assert 0 < (found.upper_bound(ages) / distortions - 1).max() <= found.width
        assert found.width <= found.tolerance


@pytest.mark.slow
def test_the_default_is_a_tolerance_only_where_exact_answers_are_slow():
    assert frontier(setting_a(12), max_solves=0).tolerance == 0
    assert frontier(setting_a(300), max_solves=0).tolerance == 1e-3


@pytest.mark.slow
def test_the_number_of_threads_changes_nothing_and_the_seed_does(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    found = []
    for count, seed in ((1, 0), (3, 0), (1, 1)):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        found.append(by_brackets(setting_a(20), 0.03, seed=seed).to_dict())
    assert found[0] == found[1] != found[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "advice"),
    [({"max_solves": 1}, "max_solves"), ({"time_budget": 0.002}, "time_budget")],
)
def test_a_missed_tolerance_is_said_and_the_band_still_holds(options, advice):
    with pytest.warns(ProblemWarning, match=f"tolerance is 0.001; raise {advice}"):
        found = by_brackets(setting_a(20), 1e-3, **options)
    ages, distortions = corners_of(setting_a(20))
    assert (found.lower_bound(ages) - 1e-9 <= distortions).all()
    assert (distortions <= found.upper_bound(ages) + 1e-9).all()


@pytest.mark.parametrize("tolerance", [-0.1, 1, float("nan"), "0.1", True])
def test_a_tolerance_must_be_a_share(tolerance):
    with pytest.raises(InputError, match="tolerance is"):
        frontier(setting_a(3), tolerance=tolerance)


@pytest.mark.parametrize(
    "problem", [Problem(eta=9), Problem(gaps="fixed:1", eta=1), Problem((0,), (1,))], ids=repr
)
def test_a_frontier_may_be_one_point(problem):
    found = frontier(problem, tolerance=0.01)
    assert (len(found.points), found.exact, found.width) == (1, True, 0)
    assert found.within(2).distortion == pytest.approx(solve(problem).distortion)


@pytest.mark.slow
def test_within_solves_nothing_twice(monkeypatch):
    found = frontier(setting_a(80), tolerance=0.01, time_budget=0.05)
    solves = []
    solve_at = Prices.__call__
    monkeypatch.setattr(Prices, "__call__", lambda *given: solves.append(1) or solve_at(*given))
    assert not found.points[-1].exact
    old = found.within(found.points[-1].excess_age - 0.01)
    assert not solves
    assert old.lower <= old.distortion <= old.upper
    young = found.within(1.0)
    first = len(solves)
    assert (young.exact, first > 0) == (True, True)
    assert (found.within(1.0).to_dict(), len(solves)) == (young.to_dict(), first)


@pytest.mark.slow
def test_a_saved_frontier_comes_back_whole_and_finds_its_policies_again(tmp_path):
    problem = setting_a(40)
    found = by_brackets(problem, 0.02)
    found.save(tmp_path / "a.json")
    with pytest.raises(InputError, match="exists"):
        found.save(tmp_path / "a.json")
    loaded = Frontier.load(tmp_path / "a.json")
    assert loaded == found
    for point in found.points[-3:]:  # where a new estimate may fall on either side
        mix = loaded.within(point.excess_age)
        ages = [solution.excess_age for solution in mix.solutions]
        assert mix.excess_age == pytest.approx(np.dot(mix.weights, ages))
        assert mix.excess_age <= point.excess_age + 1e-9
        assert mix.distortion == pytest.approx(point.distortion, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "confidence"),
    [
        ("format1/frontier/exact", None),
        ("format1/frontier/bracket", 0.995),
        ("format2/frontier", 0.99),
    ],
)
def test_a_frontier_of_each_version_opens(folder, confidence):
    stored = json.loads((DATA / folder / "frontier.json").read_text())
    found = Frontier.load(DATA / folder)
    record = json.loads(json.dumps(found.to_dict()))
    for point, earlier in zip(record["points"], stored["points"], strict=True):
        assert point | earlier == point
    assert (record["tangents"], found.exact) == (stored["tangents"], stored["exact"])
    assert found.confidence == confidence
    true = frontier(found.problem, max_solves=20)
    ages, distortions = np.transpose([(p.excess_age, p.distortion) for p in true.points])
    assert (found.lower_bound(ages) - 1e-9 <= distortions).all()
    assert (distortions <= found.upper_bound(ages) + 1e-9).all()
    assert found.within(0.3).distortion == pytest.approx(4.4708, abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5.36", "5.37", "checksum"),
        ('"version": 2', '"version": 3', "upgrade"),
        ("}", "", "damaged"),
    ],
)
def test_a_damaged_frontier_is_refused(tmp_path, old, new, message):
    text = (DATA / "format2/frontier/frontier.json").read_text()
    (tmp_path / "frontier.json").write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        Frontier.load(tmp_path)


def test_a_band_is_the_same_in_parts(monkeypatch):
    whole = Frontier.load(DATA / "format2/frontier")
    monkeypatch.setattr("agedist_baselines.solving.frontier.band._MOST_ENTRIES", 10)
    parts = Frontier.load(DATA / "format2/frontier")
    ages = np.linspace(0, 8, 12).reshape(3, 4)
    assert parts == whole
    assert parts.upper_bound(ages).shape == (3, 4)
    assert parts.lower_bound([]).shape == (0,)
