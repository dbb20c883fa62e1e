from itertools import islice

import numpy as np
import pytest

from agedist_baselines import S1, S3, Line, Threshold, evaluate, explain, freshest, solve
from agedist_baselines.policies.line import nearest_line
from agedist_baselines.sampling.chains import visits
from agedist_baselines.scoring import explanation, watching
from agedist_baselines.scoring.watching import Tally
from agedist_baselines.solving.solution import value_function
from agedist_env import InputError, Problem
from oracles import setting_a
from reference_rows import disguised


def assert_sends_just(found, where):
    counts, ages = np.meshgrid(found.counts, found.ages, indexing="ij")
    met = found.met[:-1, :-1] > 0  # the last cells take in others
    assert met.sum() > 10
    assert (found.chance[:-1, :-1][met] == where(counts, ages)[:-1, :-1][met]).all()


def test_a_line_rule_is_recognised():
    problem = setting_a(30)
    rule = Line(problem, 20.5, 4)
    found = explain(disguised(rule), problem, steps=12_800)
    assert_sends_just(found, lambda counts, ages: ages + 4 * counts < 20.5)
    assert found.agreement == 1
    assert found.nearest_score.gap == pytest.approx(evaluate(rule, problem).gap, abs=5e-4)


LINES = [
    Line(
        Problem(probs=(0.9, 0.1), gaps="geometric:0.05", eta=0.0158, variant="erasure"), 104, 29.1
    ),
    Line(setting_a(30), 26.3, 3.37),
    Line(Problem((0, 10, 20), (0.7, 0.2, 0.1), eta=0.2, variant="sporadic"), 17.7, 2.13),
    Line(Problem((1, 5, 20), (0.5, 0.3, 0.2), eta=0.4), 31.4, 0.6),  # it reaches past K
]


@pytest.mark.slow
@pytest.mark.parametrize("rule", [*LINES, Threshold(Problem(bits=30, eta=0.1), 50)], ids=str)
def test_a_rule_is_its_own_nearest(rule):
    found = explain(rule, rule.problem, steps=1280)
    assert (found.nearest, found.agreement) == (rule, 1)


@pytest.mark.slow
@pytest.mark.parametrize("rule", LINES, ids=str)
def test_a_line_between_the_lattice_points_is_found_from_its_actions(rule):
    tally = Tally(value_function(solve(rule.problem)), rule.widened_problem())
    for visit in islice(visits(rule, tally.problem, np.random.default_rng(0)), 200, 400):
        tally.see(0, slice(None), *visit)
    sample = tally.sample()
    assert explanation._agreement(nearest_line(rule.problem, *sample), sample) == 1


def test_each_level_has_its_own_picture():
    problem = Problem((0, 10, 20), (0.7, 0.2, 0.1), eta=0.2, variant="sporadic")
    found = explain(Line(problem, 18, 2), problem, level=1, steps=12_800)
    assert_sends_just(found, lambda counts, ages: ages + 2 * counts < 9)


def test_a_random_policy_shows_its_chance():
    problem, rng = setting_a(10), np.random.default_rng(0)

    def toss_for_each_packet(observations):
        return S1(problem, 10)(observations * (rng.random(observations.shape) < 0.25))

    found = explain(toss_for_each_packet, problem, steps=25_600)
    often = (found.met > 500) & (found.ages > 0)
    assert often.sum() > 5
    np.testing.assert_allclose(found.chance[often], 0.25, atol=0.06)


def test_the_optimal_policy_is_shown_on_the_same_arrivals():
    problem = setting_a(12)
    own, other = (explain(p, problem, steps=6400) for p in (solve(problem).policy, freshest))
    np.testing.assert_array_equal(own.sent, own.optimal_sent)
    assert other.optimal_sent.sum() == own.sent.sum() > other.sent.sum() == other.sent[0, 0]
    assert other.nearest_score.gap == pytest.approx(evaluate(freshest, problem).gap)


def test_a_strategy_gets_the_buffer_that_it_needs():
    found = explain(S3(setting_a(4), 6), setting_a(4), steps=6400)
    assert found.sent[:, found.ages >= 6].sum() > 100


def test_headerless_policies_are_shown_by_the_bits_in_the_buffer():
    problem = Problem(bits=3, eta=0.1)
    found = explain(disguised(Threshold(problem, 4)), problem, steps=6400)
    assert (found.nearest, found.agreement) == (Threshold(problem, 4), 1)
    assert_sends_just(found, lambda lengths, kept: kept == np.clip(lengths - 3, 0, 4))


def test_long_buffers_shorten_the_sample_and_it_says_so(monkeypatch):
    monkeypatch.setattr(watching, "_MOST_ENTRIES", 5000)
    found = explain(freshest, setting_a(10), steps=6400)
    assert found.steps == 512
    with pytest.raises(InputError, match="level is 3; give a whole number from 1 to 2"):
        explain(freshest, setting_a(10), level=3)


def test_a_policy_that_drops_no_important_packet_gets_the_shortest_line_that_does_so():
    def oldest_important(observations):
        return (observations == 2).cumsum(axis=1).argmax(axis=1)

    found = explain(oldest_important, Problem(eta=0.38), steps=1280)
    assert found.agreement == 1
    assert found.nearest.buffer_size == 10
