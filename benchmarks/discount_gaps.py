"""What a discount costs a perfect learner on the hard suite: the table of docs/diagnosis.md.

Where `solve_discounted` is approximate, a gap also holds the error of its tables. Give problems'
names to run only those.
"""

import sys
import warnings

from common import row, table

from agedist_baselines import evaluate, solve_discounted
from agedist_env import Problem, ProblemWarning

PROBLEMS = ("alarm", "sticky", "eight", "sparse", "outages", "lossy")
GAMMAS = (0.9, 0.95, 0.99, 0.999)


def cell(problem, gamma):
    best = solve_discounted(problem, gamma, reward="sent", time_budget=4)
    score = evaluate(best.policy, problem, steps=128_000)
    ends = f"{100 * score.gap_lower:.3f}, {100 * score.gap_upper:.3f}"
    return f"{100 * score.gap:.3f} [{ends}]{' (exact policy)' if best.exact else ''}"


def hoarding_below(problem):
    """The discount below which the "cost" reward pays for keeping a longer backlog."""
    price = problem.eta * problem.mean_gap / problem.mean_value
    speaks = 1 / problem.mean_gap if problem.variant == "erasure" else 1.0  # in a step
    return 1 - price * speaks / (1 - price + price * speaks)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ProblemWarning)  # of gaps within the bracket, as a cell shows
    table("Problem", *(f"γ = {gamma}" for gamma in GAMMAS), '"cost" hoards below')
    for name in sys.argv[1:] or PROBLEMS:
        problem = Problem.named(name)
        row(name, *(cell(problem, gamma) for gamma in GAMMAS), f"{hoarding_below(problem):.3f}")
