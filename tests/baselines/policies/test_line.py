import itertools

import numpy as np
import pytest

from agedist_baselines import S1, Line, best_strategy, evaluate
from agedist_baselines.policies.line_search import cheapest_parameters
from agedist_baselines.scoring import policy_names
from agedist_env import InputError, Problem
from oracles import batch_means, count_slots, random_problem, random_sporadic, setting_a, setting_b
from visited import long_buffers


def by_the_words(problem, tau, beta, observation):
    """The rule as the manual states it, one packet at a time."""
    sporadic, values = problem.variant == "sporadic", problem.values
    buffer = observation[: problem.buffer_size]
    worths = [values[entry - (not sporadic)] if entry else values[0] for entry in buffer]
    under = [
        age
        for age, worth in enumerate(worths)
        if worth > values[0]
        and age + beta * sum(newer >= worth for newer in worths[:age])
        < tau * ((worth - values[0]) / (values[-1] - values[0]))
    ]
    return max(under, default=0)


@pytest.mark.parametrize("seed", range(12))
def test_it_does_what_its_words_say(seed):
    problem = random_sporadic(seed, 14) if seed % 3 == 0 else random_problem(seed, size=14)
    tau, beta = np.random.default_rng(seed).uniform((0, 0), (16, 4))
    observations = long_buffers(problem)
    expected = [by_the_words(problem, tau, beta, row) for row in observations]
    assert Line(problem, tau, beta)(observations).tolist() == expected


def test_a_flat_line_is_s1_even_past_the_buffer():
    problem = setting_a(4)
    flat, known = (evaluate(rule, problem) for rule in (Line(problem, 6.5, 0), S1(problem, 7)))
    assert flat.cost == pytest.approx(known.cost, rel=1e-9)


def test_its_cost_is_that_of_a_count_slot_by_slot():
    problem = Problem((1, 5, 20), (0.5, 0.3, 0.2), "uniform:2,6", 0.6)
    rule = Line(problem, 8, 2)
    lost, ages = count_slots(rule, problem, 100_000, 0)
    mean, stderr = batch_means(lost + problem.eta * ages)
    score = evaluate(rule, problem)
    assert abs(score.cost - mean) < 4 * np.hypot(stderr, score.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [setting_a(17), setting_a(100), setting_b(50)], ids=str)
def test_the_best_line_is_close_to_optimal(problem):
    assert evaluate(best_strategy("line", problem), problem).gap < 0.0015


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        Problem((1, 5, 20), (0.5, 0.3, 0.2), "poisson:2", 1.1),
        Problem((0, 5, 20), (0.6, 0.2, 0.2), eta=0.8, variant="sporadic"),
        Problem(transition=[[0.9, 0.1], [0.3, 0.7]], gaps="fixed:3", eta=0.8, variant="erasure"),
    ],
    ids=lambda problem: problem.variant,
)
def test_the_search_does_as_well_as_a_scan_of_exact_costs(problem):
    grid = itertools.product(range(1, problem.buffer_size + 1), (0, 1, 2, 4))
    scanned = min(evaluate(Line(problem, *pair), problem).cost for pair in grid)
    found = Line(problem, *cheapest_parameters(problem, 2**18))
    assert evaluate(found, problem).cost < scanned * 1.0005


def test_its_name_holds_its_parameters(tmp_path, monkeypatch):
    problem = setting_a(9)
    rule = policy_names.policy_for("line:7.25,3", problem, None)
    assert (rule, policy_names.full_name("line", rule)) == (Line(problem, 7.25, 3), "line:7.25,3")
    (tmp_path / "line.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert policy_names.parse_policy("line:act") == ("line:act", None)
    with pytest.raises(InputError, match=r"write line:75,18\.5"):
        policy_names.parse_policy("line:7")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Line(Problem(), -1, 0), "tau is -1"),
        (lambda: Line(Problem(), 1, float("nan")), "beta is nan"),
        (lambda: best_strategy("line", Problem(bits=3)), "use threshold"),
        (lambda: Line(Problem(), 5, 1)([[1, 7]]), "levels from 0 to 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
