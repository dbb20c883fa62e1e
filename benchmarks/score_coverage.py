"""How often a score's 95% intervals hold the exact cost, excess age and paired difference."""

import itertools
import sys

import numpy as np
from common import row, table
from slow_policies import (
    STICKY,
    at_load,
    holds_age,
    holds_cost,
    s1_case,
    s1_exact,
    trap_case,
    with_warnings,
)

from agedist_agents.experiments.analysis.rows import Spread, cost_difference
from agedist_agents.experiments.records import Sampling
from agedist_baselines import S1, evaluate

SEEDS = itertools.count()  # no two rows share any, so that their counts can be added
CASES = [  # a name, the fields, K, S1's window, speaking times, and a multiple of the runs
    ("setting A", {}, 30, 30, 25_600, 4),
    ("load 0.96", at_load(0.96), 40, 40, 25_600, 1),
    ("load 1", at_load(1), 40, 40, 25_600, 1),
    ("load 1.04", at_load(1.04), 40, 40, 25_600, 1),
    ("load 1", at_load(1), 40, 40, 1280, 1),
    ("load 1", at_load(1), 60, 60, 256_000, 0.6),
    ("load 1", at_load(1), 200, 200, 25_600, 0.2),
    ("load 1", at_load(1), 2000, 20, 25_600, 0.2),
    ("sticky", STICKY, 200, 200, 25_600, 1),
]


def spread_of(score):
    """The score as an experiment records it."""
    estimate = score._estimate
    sampling = Sampling(estimate.errors, estimate.resolution) if estimate.errors else None
    return Spread.of([score.cost], [score.cost_margin], [sampling])


def report(name, steps, runs, solution, first, second):
    """One row. `first` and `second` are each a policy with its exact cost and excess age."""
    problem = solution.problem
    policy, (cost, age) = first
    rival, (rival_cost, _) = second
    outcomes = []
    margins = []
    for seed in itertools.islice(SEEDS, runs):
        options = {"solution": solution, "method": "sampled", "steps": steps, "seed": seed}
        score, warned = with_warnings(evaluate, policy, problem, **options)
        rival_score, _ = with_warnings(evaluate, rival, problem, **options)
        paired = cost_difference(spread_of(score), spread_of(rival_score))
        holds_pair = paired.lower <= cost - rival_cost <= paired.upper
        outcomes.append([holds_cost(score, cost), holds_age(score, age), holds_pair, warned])
        margins.append(score.cost_margin / cost)
    counts = np.sum(outcomes, axis=0)
    row(name, f"{problem.buffer_size:,}", f"{steps:,}", runs, *counts, f"±{np.median(margins):.1%}")


def main(runs=80):
    table("case", "K", "steps", "runs", "cost", "age", "difference", "warned", "interval")
    for name, fields, size, window, steps, share in CASES:
        solution, policy, exact = s1_case(fields, size, window)
        problem = solution.problem
        shorter = window * 4 // 5
        rival = S1(problem, shorter), s1_exact(problem, shorter)
        label = f"{name}, window {window}"
        report(label, steps, round(share * runs), solution, (policy, exact), rival)

    solution, trapped, exact = trap_case(56)
    rival = S1(solution.problem, 10), s1_exact(solution.problem, 10)
    report("trap", 25_600, runs // 2, solution, (trapped, exact), rival)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
