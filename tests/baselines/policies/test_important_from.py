"""S1 to S3 with more than the top level counted as important."""

import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from agedist_baselines import S1, S2, S3, best_strategy, evaluate, explain, replay
from agedist_baselines.policies.window_search import PathCosts
from agedist_baselines.scoring import policy_names
from agedist_env import InputError, Problem, Trace
from agedist_env.problem import resized
from oracles import batch_means, count_slots
from recordings import walk
from reference_rows import disguised
from visited import long_buffers

KINDS = [S1, S2, S3]
FOUR = Problem((1, 2, 15, 20), (0.5, 0.2, 0.25, 0.05), "geometric:0.4", 1.6)
STICKY = ((0.8, 0.15, 0.05), (0.3, 0.65, 0.05), (0.3, 0.3, 0.4))
SMALL = {
    "formula": FOUR,
    "periodic": Problem((1, 15, 20), (0.65, 0.3, 0.05), "pmf:2=0.7,6=0.3", 1),
    "Markov": Problem((1, 15, 20), None, "geometric:0.3", 1, transition=STICKY, variant="erasure"),
    "sporadic": Problem(
        (0, 1, 15, 20), (0.4, 0.3, 0.25, 0.05), "uniform:2,5", 1.2, variant="sporadic"
    ),
}


def by_the_words(kind, problem, window, least, observation):
    first_entry = problem.variant != "sporadic"
    buffer = observation[: problem.buffer_size]
    ages = [a for a, x in enumerate(buffer) if x and problem.values[x - first_entry] >= least]
    young = [age for age in ages if age < window]
    if kind is S3 and young != ages:
        return ages[len(young)]
    return (min if kind is S2 else max)(young, default=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["formula", "sporadic"])
def test_it_does_what_its_words_say(kind, name):
    problem = SMALL[name]
    observations = long_buffers(problem)[:100]
    for least in (0, 1, 1.5, 15, 20):
        expected = [by_the_words(kind, problem, 3, least, row) for row in observations]
        assert kind(problem, 3, least)(observations).tolist() == expected


@pytest.mark.parametrize("least", [2, 15, 20])
@pytest.mark.parametrize("kind", [S1, S2])
def test_the_formula_is_the_cost_of_the_exact_chain(kind, least):
    rule = kind(FOUR, 4, least)
    chain = evaluate(disguised(rule), FOUR, method="exact")
    assert rule.closed_form() == pytest.approx((chain.distortion, chain.excess_age), rel=1e-9)


@pytest.mark.slow
def test_the_formula_of_s3_is_the_cost_counted_slot_by_slot():
    wide = FOUR.replace(buffer_size=40)
    lost, ages = count_slots(S3(wide, 2, 15), wide, 40_000, 0)
    for formula, counted in zip(S3(FOUR, 2, 15).closed_form(), (lost, ages), strict=True):
        mean, stderr = batch_means(counted)
        assert formula == pytest.approx(mean, abs=4 * stderr)


def test_there_is_no_formula_for_dependent_levels_or_with_every_level_important():
    assert S1(SMALL["Markov"], 3, 15).closed_form() is None
    assert S1(FOUR, 3, 1).closed_form() is None


@pytest.mark.parametrize("name", SMALL)
def test_s3_asks_for_the_buffer_that_a_run_of_unimportant_packets_needs(name):
    problem = SMALL[name]
    for count, least in enumerate(problem.values[1:], 1):
        run = S3(problem, 5, least).buffer_size - 5
        staying = problem.level_transition[:count, :count]
        assert np.linalg.matrix_power(staying, run).sum(axis=1).max() < 1e-13
        assert np.linalg.matrix_power(staying, run // 2).sum(axis=1).max() > 1e-13


@pytest.mark.filterwarnings("ignore:the recorded (gaps|importance)")
def test_a_replay_of_s3_finds_a_packet_after_a_long_pause():
    times = np.array([3, 5, 900])
    values = np.where(np.arange(900) < 20, 15, 1)  # and never the largest
    rule = S3(FOUR, 2, 15)
    found = replay(rule, FOUR, Trace(times, values))
    walked = walk(lambda seen: rule(seen[None])[0], times, values, FOUR.values, 900, False)
    assert (found.distortion, found.excess_age) == pytest.approx(walked)
    assert found.excess_age > 880 / 3


@pytest.mark.parametrize("name", ["Markov", "sporadic"])
@pytest.mark.slow
def test_the_search_path_gives_each_rules_exact_cost(name):
    problem = resized(SMALL[name], 4)
    path = PathCosts(problem, 4)
    exact, rough = [], []
    for rule in (S1(problem, 1), *(kind(problem, 3, 15) for kind in KINDS)):
        exact.append(evaluate(rule, problem, method="exact").cost)
        rough.append(path.by_window(rule._preference, rule._least_entry)(rule.window))
    assert np.diff(rough) == pytest.approx(np.diff(exact), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [*zip(SMALL, [S3, S2, S1, S1], strict=True)])
def test_the_search_finds_the_best_of_a_scan_of_exact_costs(name, kind):
    problem = SMALL[name]
    pairs = itertools.product(range(1, problem.buffer_size + 1), problem.values[1:])
    rules = [kind(problem, *pair) for pair in pairs]
    scanned = min(rules, key=lambda rule: evaluate(rule, problem, method="exact").cost)
    assert best_strategy(kind, problem) == scanned
    assert scanned.important_from == 15


def test_the_top_level_is_the_default_and_is_not_named():
    assert S1(FOUR, 5, 20) == S1(FOUR, 5, 15.5) == S1(FOUR, 5)
    assert S1(FOUR, 5, 20).parameter == 5
    assert S1(FOUR, 5, 3).parameter == "5,15"
    assert best_strategy("s1", FOUR.replace(eta=100)).parameter == 1


@pytest.mark.parametrize("value", [11, 0.1 + 0.2, 1e-30, 1e60])
def test_it_survives_its_name_and_a_pickle(value):
    problem = Problem((0, value, 2 * value), (0.5, 0.3, 0.2), eta=value)
    rule = S2(problem, 39, value)
    name = policy_names.full_name("s2", rule)
    assert policy_names.policy_for(name, problem, None) == rule != S2(problem, 39)
    assert pickle.loads(pickle.dumps(rule)) == rule


def test_a_pickle_without_the_field_counts_the_top_level():
    rule = S1(FOUR, 5)
    del vars(rule)["important_from"]
    assert pickle.loads(pickle.dumps(rule)) == S1(FOUR, 5)


def test_on_another_problem_the_same_levels_are_important():
    other = FOUR.replace(values=(10, 20, 150, 200), eta=16)
    assert S1(FOUR, 4, 15).for_problem(other) == S1(other, 4, 150)
    with pytest.raises(InputError, match="other levels"):
        S1(FOUR, 4, 15).for_problem(Problem())


def test_it_is_explained_by_its_own_levels():
    found = explain(S1(FOUR, 3, 15), FOUR, level=3, steps=1280)
    assert found.chance[0, :4].tolist() == [1, 1, 1, 0]


def test_subclasses_keep_their_own_fields_constructors_and_search():
    @dataclass(frozen=True)
    class WithField(S1):
        cut: int

    class WithConstructor(S1):
        def __init__(self, problem, window):
            super().__init__(problem, window)

    assert WithField(FOUR, 4, 2).parameter == "4,2"
    assert WithField(FOUR, 4, 2).important_from is None
    other = FOUR.replace(eta=1)
    assert WithConstructor(FOUR, 4).for_problem(other) == WithConstructor(other, 4)
    assert WithConstructor.search(FOUR, lambda rule: 1 + abs(rule.window - 3)).parameter == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: S1(FOUR, 3, 21), "at most the largest value, 20"),
        (lambda: S1(FOUR, 3, "top"), "important_from is 'top'"),
        (lambda: policy_names.parse_policy("s3:1,2,3"), "write s3:5 or s3:39,11, or s3 for"),
        (lambda: best_strategy("s1", FOUR.replace(bits=3)), "use threshold"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
