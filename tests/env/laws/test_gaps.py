import re
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import zeta

from agedist_baselines import evaluate, freshest, solve
from agedist_env import InputError, Problem, ProblemWarning
from oracles import batch_means


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("geometric:0.2", stats.geom(0.2)),
        ("fixed:3", stats.rv_discrete(values=([3], [1]))),
        ("uniform:2,6", stats.randint(2, 7)),
        ("poisson:2.5", stats.poisson(2.5, loc=1)),
        ("binomial:4,0.25", stats.binom(4, 0.25, loc=1)),
        ("pmf:12=0.2, 1=0.5, 4=0.3", stats.rv_discrete(values=((1, 4, 12), (0.5, 0.3, 0.2)))),
    ],
)
def test_gap_laws_match_scipy(text, law):
    gaps = np.arange(41)
    for given in (text, law):
        ours = Problem(gaps=given).gap_law
        assert ours.mean == pytest.approx(law.mean(), rel=1e-14)
        np.testing.assert_allclose(ours.pmf(40), law.pmf(gaps), atol=1e-15)
        np.testing.assert_allclose(ours.at_least(40), law.sf(gaps - 1), atol=1e-15)
        assert ours.excess(3) == pytest.approx(law.sf(np.arange(3, 500)).sum(), abs=1e-12)


def delivery_slots(failure, recovery, delivery, slots):
    """A bursty link, slot by slot. It knows nothing of interspeaking times."""
    is_good, delivered = True, []
    for slot, (change, luck) in enumerate(np.random.default_rng(0).random((slots, 2)).tolist()):
        is_good = change >= failure if is_good else change < recovery
        if is_good and luck < delivery:
            delivered.append(slot)
    return np.array(delivered)


@pytest.mark.slow
@pytest.mark.parametrize("link", [(0.05, 0.1, 0.6), (0.3, 0.02, 1), (1, 1, 0.5), (0.9, 0.7, 0.2)])
def test_gilberts_law_is_that_of_a_link_run_slot_by_slot(link):
    problem = Problem(gaps="gilbert:{},{},{}".format(*link), eta=1)
    law = problem.gap_law
    gaps = np.diff(delivery_slots(*link, 400_000))
    expected = law.pmf(law.longest) * len(gaps)
    counts = np.bincount(gaps, minlength=len(expected))
    assert not counts[expected == 0].any()
    common = expected >= 10
    cells = [np.append(each[common], each[~common].sum()) for each in (counts, expected)]
    assert stats.chisquare(*cells).pvalue > 1e-4
    is_long = gaps > np.median(gaps)
    assert (
        stats.chi2_contingency(stats.contingency.crosstab(is_long[1:], is_long[:-1])[1])[1] > 1e-4
    )
    ages = np.concatenate([np.arange(1, gap + 1) for gap in gaps])
    mean, stderr = batch_means(ages)
    assert abs(evaluate(freshest, problem).average_age - mean) < 4 * stderr


@pytest.mark.parametrize("link", ["0.05,0.1,0.6", "1e-6,1e-4,0.9", "1,1,1", "0.5,0.5,0.001"])
def test_gilberts_table_has_the_mean_of_its_formula(link):
    problem = Problem(gaps=f"gilbert:{link}")
    law = problem.gap_law
    assert law.probs @ law.support == pytest.approx(law.mean, rel=1e-10)
    assert Problem.from_dict(problem.to_dict()).mean_gap == law.mean


def test_a_gilbert_link_without_memory_is_geometric():
    assert Problem(gaps="gilbert:0,0.5,0.2") == Problem(gaps="geometric:0.2")
    forgetful = Problem(gaps="gilbert:0.6,0.4,0.5", eta=0.5)
    assert solve(forgetful).cost == pytest.approx(solve(Problem(eta=0.5)).cost, rel=1e-10)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ("0.1,0,0.5", "above 0"),
        ("0.1,0.1,0", "above 0"),
        ("1.5,0.1,1", "P from 0 to 1"),
        ("0.1,0.1", "write gilbert:P,R,H"),
        ("0.1,1e-9,1", "longer slots"),
    ],
)
def test_a_gilbert_link_that_cannot_be_tabulated_is_refused(link, message):
    with pytest.raises(InputError, match=message):
        Problem(gaps=f"gilbert:{link}")


@pytest.mark.slow
def test_a_heavy_tail_keeps_its_exact_mean_and_says_what_the_average_age_lacks():
    law = stats.zipf(3.2)
    with warnings.catch_warnings(action="error"):
        Problem(gaps=stats.zipf(5))
    with pytest.warns(ProblemWarning, match="to every average_age") as caught:
        problem = Problem(gaps=law, eta=2)
    lacking = float(re.search(r"add (\S+) slots", str(caught[0].message))[1])
    best = solve(problem)
    wait = (zeta(1.2) + zeta(2.2)) / (2 * zeta(2.2))
    assert best.average_age + lacking == pytest.approx(best.excess_age + wait, abs=1e-6)
    assert problem.mean_gap == pytest.approx(law.mean(), rel=1e-12)
    assert best.cost == pytest.approx(solve(problem, method="tree").cost, abs=1e-9)
