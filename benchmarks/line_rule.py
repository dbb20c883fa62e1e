"""The line rule on Markov sources of several levels: the table of docs/strategies.md.

The last column tells the rule's form from its search. It is what Nelder–Mead gains from the best
line's parameters, measured on the very path that it optimises, so it overstates the true gain.
"""

import numpy as np
from common import problem, row, table
from scipy.optimize import minimize

from agedist_baselines import best_strategy, evaluate, solve
from agedist_baselines.policies.line_kernels import Rule
from agedist_baselines.policies.line_search import _earnings
from agedist_baselines.policies.search_path import search_path
from agedist_baselines.values.suffix_values import EntryInfo

CASES = [("sticky, 3 levels", 400), ("sticky, 3 levels, uniform", 400), ("sensor, 8 levels", 200)]
STEPS = 2**18


def gain_of_a_finer_search(line):
    case = line.problem
    size = 4 * case.buffer_size  # so that tau may pass K
    steps = search_path(case, size, STEPS, 2**23)
    entry_info = EntryInfo.of(case)

    def cost(logs):
        rule = Rule.of(case, *np.exp(logs))
        return case.mean_value - _earnings(rule, entry_info, steps, size, STEPS) / STEPS

    start = np.log([line.tau, line.beta])
    options = {"initial_simplex": start + np.array([[0, 0], [0.4, 0.4], [0, 0.2]]), "maxfev": 40}
    return 1 - minimize(cost, start, method="Nelder-Mead", options=options).fun / cost(start)


if __name__ == "__main__":
    table("Source", "K", "Optimality gap of the best line", "A finer search gains")
    for family, size in CASES:
        case = problem(family, size)
        line = best_strategy("line", case)
        best = solve(case, method="network", time_budget=10)
        score = evaluate(line, case, solution=best, steps=128_000)
        gap = f"{score.gap:.2%} ({score.gap_lower:.2%} to {score.gap_upper:.2%})"
        row(family, size, gap, f"{gain_of_a_finer_search(line):.2%}")
