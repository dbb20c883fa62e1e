"""Whether the network's fit ever stalls without saying so.

Each fit has its own seed and a short budget. Its policy is scored against the exact optimum, or
against the policy of the (count, age) tables. It has *stalled* if it is over 0.1% dearer.
"""

import functools
import warnings

import numpy as np
from common import generated, problem, row, table
from resuming import results

from agedist_baselines import adp, evaluate, solve

STALLED = 1e-3
GROUPS = {"A, K = 100": 1, "A, K = 200": 1, "generated": 2}  # with their time budgets
FITS_PER_PROBLEM = 2


@functools.lru_cache(len(GROUPS))
def reference(group, number):
    if group == "generated":
        return solve(generated(number)[0], method="count-age", time_budget=0.5)
    return solve(problem("A", int(group.split()[-1])))


def measure(seed):
    turn, number = divmod(seed, len(GROUPS))
    group = list(GROUPS)[number]
    with warnings.catch_warnings(action="ignore"):
        best = reference(group, turn // FITS_PER_PROBLEM if group == "generated" else 0)
    with warnings.catch_warnings(record=True, action="always") as warned:
        values = adp.fit_network(best.problem, time_budget=GROUPS[group], seed=seed)
    with warnings.catch_warnings(action="ignore"):
        score = evaluate(values.policy, best.problem, solution=best, method="sampled", steps=10_000)
    return group, bool(warned), score.gap, np.hypot(score.stderr, best.stderr) / best.cost


def main():
    fits = list(results(measure, 300, __doc__))
    table("problem", "`time_budget`", "fits", "warned", "silent stalls", "median gap", "largest")
    for group, budget in GROUPS.items():
        warned, gaps, errors = np.array([fit[1:] for fit in fits if fit[0] == group]).T
        silent = warned == 0
        stalls = np.count_nonzero(silent & (gaps - 2 * errors > STALLED))
        spread = f"{np.median(gaps):.4%}", f"{gaps[silent].max(initial=0):.3%}"
        row(group, budget, len(gaps), np.count_nonzero(warned), stalls, *spread)


if __name__ == "__main__":
    main()
