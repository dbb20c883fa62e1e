"""The width of `method="auto"` beside the best forced method's, on generated problems."""

import statistics
import warnings

from common import generated, row, table
from resuming import results

from agedist_baselines import solve

BUDGETS = (2, 4, 8)  # they take turns
FORCED = ("count-age", "network", "pruned-trie")
NEGLIGIBLE = 2e-5  # `solve` does no further work on a bracket that is this narrow


def measure(seed):
    problem, words = generated(seed)
    budget = BUDGETS[seed % len(BUDGETS)]
    with warnings.catch_warnings(action="ignore"):
        auto = solve(problem, time_budget=budget, seed=seed)
        # No forced method could be told apart from a bracket that is this narrow.
        forced = FORCED if auto.width > NEGLIGIBLE else ()
        widths = {
            method: solve(problem, method=method, time_budget=budget, seed=seed).width
            for method in forced
        }
    return words, budget, auto.method, auto.width, widths


def main():
    table("problem", "`time_budget`", "`auto`", *FORCED, "ratio")
    ratios = []
    for words, budget, chosen, width, forced in results(measure, 30, __doc__):
        if not forced:
            row(words, budget, f"{width:.4%} ({chosen})", *[""] * (len(FORCED) + 1))
            continue
        ratios.append(width / max(min(forced.values()), NEGLIGIBLE))
        others = (f"{forced[method]:.4%}" for method in FORCED)
        row(words, budget, f"{width:.4%} ({chosen})", *others, f"{ratios[-1]:.2f}")
    table("problems compared", "median ratio", "largest", "over 2")
    if ratios:
        over = sum(ratio > 2 for ratio in ratios)
        row(len(ratios), f"{statistics.median(ratios):.2f}", f"{max(ratios):.2f}", over)


if __name__ == "__main__":
    main()
