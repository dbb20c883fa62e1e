"""Approximate DP at K = 1,000: fit values on two feature sets, then score and bound with each.

Run as `python examples/approximate_dp.py`; a smaller K may follow, as in `... 20`.
"""

import sys

import numpy as np

from agedist_baselines import adp, best_strategy, evaluate, solve
from agedist_env import Problem


def backlog_features(kept):
    """Our own features: powers of the number of important packets kept, and of the length."""
    count = (kept == 2).sum(axis=1)
    length = (kept > 0).sum(axis=1)
    return np.column_stack([count, count**2, count**3 / 10, length, count * length])


def main(size=1000):
    problem = Problem(eta=3.8 / size)
    best = solve(problem, time_budget=8)
    kind = "exact" if best.exact else f"{best.confidence:.0%} bracket"
    print(f"K = {size}: J* is in [{best.lower:.5f}, {best.upper:.5f}] ({kind})")

    def report(name, policy, note=""):
        score = evaluate(policy, problem, solution=best, steps=64 * size, warmup=400)
        gap = f"optimality gap {score.gap_lower:.3%} to {score.gap_upper:.3%}"
        print(f"{name:20} cost {score.cost:.5f} ({score.method}), {gap}{note}")

    report("best S1", best_strategy("s1", problem))

    # A plain function is called once for each action, so short buffers save it much time. At
    # K = 1,000 the optimal policy's mean age is about 19, and the fit would warn if 80 were few.
    own = adp.fit_values(problem, backlog_features, max_age=80, samples=40 * size)
    built_in = adp.fit_values(problem, adp.count_age_features(problem), samples=40 * size)
    for name, fitted in (("backlog features", own), ("(count, age)", built_in)):
        bound = adp.lower_bound(problem, fitted, steps=16 * size)
        report(name, fitted.policy, f"; its own bound J* ≥ {bound.lower:.5f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
