"""How often a forced 99% bracket holds the optimum, and its own policy's cost and excess age.

The budgets are small, since small samples try the margins and the warm-up hardest.
"""

import sys
import warnings

import numpy as np
from common import FAMILIES, problem, row, table

from agedist_baselines import solve
from agedist_baselines.sampling.chains import Trusted
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.relaxation import relax
from agedist_baselines.sampling.simulation import simulate
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.solving.solution import value_function
from agedist_env.problem import resized

STICKY = FAMILIES["sticky"]


def at_load(load):
    """So many important packets to each speaking time, which is every second slot."""
    return {"probs": (1 - load / 2, load / 2), "gaps": "fixed:2"}


SECONDS = 0.1
EXACT_CASES = [
    ("A", problem("A", 200)),
    ("B", problem("B", 60)),
    ("heavy tail", problem("heavy tail", 16)),
    ("three levels", problem("three levels", 20)),
    ("8 levels", problem("8 levels", 8)),
    ("64 levels", problem("64 levels", 3)),
    ("sparse", problem("sparse", 18)),
    ("Markov", problem("Markov", 50)),
    ("sticky", problem("sticky", 30)),
    ("load 1", with_size(at_load(1), 80)),
]
NETWORK_SECONDS = 0.3
THREE_LEVELS = FAMILIES["sticky, 3 levels"]
NETWORK_CASES = [
    ("geometric", problem("sticky", 30)),
    ("uniform", problem("sticky, 3 levels, uniform", 12)),
    ("fixed", with_size(FAMILIES["Markov"] | {"gaps": "fixed:4"}, 40)),
    ("Poisson", with_size(THREE_LEVELS | {"gaps": "poisson:4"}, 12)),
    ("outages", problem("sticky, 3 levels, outages", 12)),
    ("heavy tail", with_size(FAMILIES["Markov"] | FAMILIES["heavy tail"], 16)),
]
SLOW_CASES = [
    ("load 0.98", with_size(at_load(0.98), 3000)),
    ("load 1", with_size(at_load(1), 3000)),
    ("load 1.02", with_size(at_load(1.02), 3000)),
    ("load 1", with_size(at_load(1), 20_000)),
    ("sticky", with_size(STICKY, 1000)),
]
SAMPLE_SIZES = (5000, 50_000)


def beside_the_optimum(runs):
    table("family", "K", "runs", "missed", "missed when stopping at a width")
    for name, case in EXACT_CASES:
        best = solve(case, method="trie").cost

        def brackets(seeds, width=None, case=case):
            options = {"method": "count-age", "time_budget": SECONDS, "width": width}
            return [solve(case, seed=seed, **options) for seed in seeds]

        plain = brackets(range(runs))
        usual = sorted(found.width for found in plain)[runs // 2]
        stopped = brackets(range(runs, 2 * runs), 1.5 * usual)
        misses = (sum(not f.lower <= best <= f.upper for f in some) for some in (plain, stopped))
        row(name, case.buffer_size, runs, *misses)


def network_beside_the_optimum(runs):
    table("interspeaking times", "levels", "K", "runs", "missed", "median width")
    for name, case in NETWORK_CASES:
        best = solve(case, method="trie").cost
        options = {"method": "network", "time_budget": NETWORK_SECONDS}
        brackets = [solve(case, seed=seed, **options) for seed in range(runs)]
        missed = sum(not found.lower <= best <= found.upper for found in brackets)
        width = np.median([found.width for found in brackets])
        row(name, len(case.values), case.buffer_size, runs, missed, f"{width:.2%}")


def long_simulation(values):
    """The greedy policy's averages, on the environment's dynamics and not on a bracket's paths."""
    shortened = resized(values.problem, values.reach)  # the policy reads no further
    found = simulate(Trusted(values.act), shortened, values, 2_000_000, np.random.default_rng(0))
    assert found.warning is None
    return found


def beside_a_long_simulation(runs):
    """Where J* is unknown: one fit of the values, and many short samples of its upper bound."""
    table("family", "K", "steps", "runs", "missed", "age missed", "warned", "above the cost by")
    for name, case in SLOW_CASES:
        values = value_function(solve(case, method="count-age", time_budget=0.3))
        truth = long_simulation(values)
        for steps in SAMPLE_SIZES:
            samples = [
                relax(Penalty.of(values), steps, 0, np.random.default_rng(seed))
                for seed in range(1, 1 + runs)
            ]
            uppers = np.array([upper_bound(sample) for sample in samples])
            ages = [sample.policy.excess_age for sample in samples]
            row(
                name,
                f"{case.buffer_size:,}",
                f"{steps:,}",
                runs,
                np.count_nonzero(uppers < truth.cost.mean),
                sum(abs(age.mean - truth.excess_age.mean) > age.margin(0.975) for age in ages),
                sum(sample.clearing_cost is not None for sample in samples),
                f"{np.median(uppers) / truth.cost.mean - 1:.2%}",
            )


def upper_bound(sample):
    """At 99.5%, as in a bracket."""
    costs = [cost for cost in (sample.policy.cost, sample.clearing_cost) if cost]
    return max(cost.mean + cost.margin(0.995) for cost in costs)


def main(runs=40):
    warnings.simplefilter("ignore")
    beside_a_long_simulation(runs)
    beside_the_optimum(runs)
    network_beside_the_optimum(runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
