from itertools import combinations, pairwise

import numpy as np
import pytest

from agedist_env import InputError, Problem, ProblemWarning, fit_source


@pytest.mark.parametrize("seed", range(8))
def test_levels_have_the_least_error_of_any_grouping(seed):
    draws = np.random.default_rng(seed)
    measured, count = draws.lognormal(size=11).round(1), 1 + seed % 4
    ordered = np.sort(measured)
    least = min(
        sum(ordered[a:b].var() * (b - a) for a, b in pairwise((0, *cuts, 11)))
        for cuts in combinations(range(1, 11), count - 1)
    )
    source = fit_source(measured, count)
    assert source.rms_error**2 * 11 == pytest.approx(least)
    assert source.variance_lost == pytest.approx(least / 11 / measured.var())
    assert source.max_error == pytest.approx(np.abs(measured[:, None] - source.values).min(1).max())
    assert Problem(**source.fields).mean_value == pytest.approx(measured.mean())


def test_many_measurements_give_the_known_quantiser_of_a_normal_law():
    source = fit_source(np.random.default_rng(0).normal(10, 1, 200_000), 4)
    assert np.array(source.values) - 10 == pytest.approx([-1.510, -0.453, 0.453, 1.510], abs=0.02)
    assert source.variance_lost == pytest.approx(0.1175, abs=0.002)  # Max (1960), Table I
    assert f"loses {100 * source.variance_lost:.3g}% of their variance" in str(source)


def test_few_distinct_values_are_kept_as_they_are():
    source = fit_source([0.1, 0.7, 0.1, 0.1], 5)
    assert (source.values, source.probs) == ((0.1, 0.7), (0.75, 0.25))
    assert "lost nothing" in str(source)


def test_a_chain_is_recovered_and_an_independent_fit_of_it_warns():
    draws, state, measured = np.random.default_rng(0), 0, []
    for draw in draws.random(30_000):
        state = int(draw < (0.1, 0.7)[state])
        measured.append((1, 20)[state] + draw / 100)
    source = fit_source(measured, markov=True)
    assert np.array(source.transition) == pytest.approx(
        np.array([[0.9, 0.1], [0.3, 0.7]]), abs=0.015
    )
    assert Problem(**source.fields).mean_value == pytest.approx(np.mean(measured))
    with pytest.warns(ProblemWarning, match="importance is not independent"):
        fit_source(measured)


def test_a_level_seen_only_last_still_gives_a_usable_chain():
    assert Problem(**fit_source([1, 1, 1, 9], markov=True).fields).level_probs.tolist() == [
        0.75,
        0.25,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2],), r"importance\[1\] is -2"),
        (([],), "one or more"),
        (([1, 2], 65), "levels is 65"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_source(*arguments)
