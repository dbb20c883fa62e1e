"""`adp.fit_values` and `adp.lower_bound` at high age: a table of docs/performance.md.

Each problem runs in a process of its own, so that its peak memory is its own (on Linux).
"""

import multiprocessing
import resource
import time
import warnings

from common import FAMILIES, row, table

from agedist_baselines import adp, evaluate, solve
from agedist_baselines.solving.extremes import with_size

ALARM = {"values": (1, 1000), "probs": (0.98, 0.02), "gaps": "geometric:0.02"}
OUTAGES = {"values": (1, 5, 20), "probs": (0.5, 0.3, 0.2), "gaps": "pmf:1=0.9,41=0.1"}
LOSSY = {"probs": (0.9, 0.1), "gaps": "geometric:0.05", "variant": "erasure"}
PROBLEMS = [
    ("A", FAMILIES["A"], 1000),
    ("alarm", ALARM, 1000),
    ("sticky", FAMILIES["sticky"], 2000),
    ("eight", FAMILIES["8 levels"], 200),
    ("sparse", FAMILIES["sparse"], 50),
    ("outages", OUTAGES, 300),
    ("lossy", LOSSY, 200),
]
BOUND_STEPS = (4000, 16_000)


def timed(function, *arguments, **keywords):
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    result = function(*arguments, **keywords)
    return result, time.process_time() - start


def measure(name, fields, size):
    warnings.filterwarnings("ignore", "the bracket on J")  # the gap is quoted with its interval
    problem = with_size(fields, size)
    fitted, fit_seconds = timed(adp.fit_values, problem, adp.count_age_features(problem))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    best = solve(problem, time_budget=5)
    score = evaluate(fitted.policy, problem, solution=best, steps=64_000)
    cells = [name, f"{size:,}", f"{fitted.max_age:,}", f"{fit_seconds:.1f} s, {peak:.1f} GB"]
    cells.append(f"{score.gap:.2%} (at most {score.gap_upper:.2%})")
    for steps in BOUND_STEPS:
        bound, seconds = timed(adp.lower_bound, problem, fitted, steps=steps)
        cells.append(f"{1 - bound.lower / best.cost:.2%} in {seconds:.1f} s")
    row(*cells, "exact" if bound.exact_expectation else "sampled")


def compare_forms():
    """The time of one bound, with the same W given whole and packet by packet."""
    problem = with_size(FAMILIES["A"], 300)
    worth = adp.PerPacket(lambda kept: (kept == 2) * 3.0 * 0.8 ** (kept == 2).cumsum(axis=1))
    adp.lower_bound(problem, worth, steps=1)  # loads the compiled code
    _, per_packet = timed(adp.lower_bound, problem, worth, steps=1000)
    _, whole = timed(adp.lower_bound, problem, lambda kept: worth(kept), steps=1000)
    print(f"\nIn setting A at K = 300, PerPacket is {whole / per_packet:.0f} times as quick.")


if __name__ == "__main__":
    bounds = [f"Bound, {steps:,} steps" for steps in BOUND_STEPS]
    table("Problem", "K", "Horizon", "Fit", "Optimality gap", *bounds, "Expectation")
    for arguments in PROBLEMS:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=arguments)
        process.start()
        process.join()
    compare_forms()
