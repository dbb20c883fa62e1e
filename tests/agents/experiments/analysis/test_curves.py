import math

import pytest

from agedist_agents.experiments.analysis.curves import Curves
from made_up_results import seed_result


def record(seed, curve, final=None, points=7):
    """`curve` maps steps to optimality gaps. By default its last point is also the full score."""
    final = list(curve.values())[-1] if final is None else final
    return seed_result(seed, curve, points, optimal_cost=4.0, cost=4 * (1 + final))


def steps_to(records, level=0.01):
    return Curves.of(records, 4.0).steps_to(level)


@pytest.mark.parametrize(
    ("final", "gaps", "to_1_percent", "to_0_1_percent"),
    [
        (0.0005, [0.5, 0.005, 0.02, 0.002, 0.0005], (30, 40), (40, 50)),
        (0.002, [0.5, 0.005, 0.0005], (10, 20), (30, None)),  # the curve's arrivals were lucky
        (0.0005, [0.0025, 0.0022], (0, 10), (0, 10)),
        (0.5, [0.6, 0.5], (20, None), (20, None)),
        (0.0, [math.inf, 0.0], (10, 20), (10, 20)),
    ],
)
def test_the_range_is_where_the_level_starts_to_hold(final, gaps, to_1_percent, to_0_1_percent):
    records = [record(0, {10 * (i + 1): gap for i, gap in enumerate(gaps)}, final)]
    assert steps_to(records) == to_1_percent
    assert steps_to(records, 0.001) == to_0_1_percent


def test_seeds_that_report_at_other_steps_widen_the_range():
    records = [record(0, {10: 0.5, 100: 0, 1000: 0}), record(1, {12: 0.5, 130: 0, 1000: 0})]
    assert steps_to(records) == steps_to(records[::-1]) == (10, 130)


def test_a_seed_that_missed_a_point_is_not_interpolated():
    records = [record(0, {10: 0.5, 100: 0, 1000: 0}), record(1, {10: 0.5, 400: 0})]
    assert steps_to(records) == (10, 400)


def test_the_schedule_with_the_most_measurements_is_used():
    coarse = [record(seed, {10: 0.5, 1000: 0}, points=2) for seed in range(2)]
    fine = [record(seed, {10: 0.5, 100: 0, 1000: 0}, points=3) for seed in (2, 3)]
    assert steps_to(coarse + fine) == (10, 100)
    assert steps_to(coarse + fine[:1]) == (10, 1000)
    assert len(Curves.of(coarse + fine[:1], 4.0).steps) == 2


def test_without_a_curve_there_is_no_range():
    assert Curves.of([record(0, {}, 0.0)], 4.0) is None
