"""The time that `frontier` takes to reach a tolerance, and a score against a shipped reference."""

import functools
import resource
import subprocess
import sys
import time

import numpy as np
from common import row, table

from agedist_baselines import frontier, solve
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support.wording import share_up
from agedist_env import Problem

THREE_LEVELS = {"values": (1, 5, 20), "probs": (0.6, 0.3, 0.1), "gaps": "geometric:0.25"}
CASES = [
    ("A", Problem.named("A1000"), 1e-3),
    ("rare top", with_size(THREE_LEVELS, 400), 1e-3),
    ("rare top", with_size(THREE_LEVELS, 400), 2e-4),
    ("sticky", Problem.named("sticky"), 3e-3),
]


def timed(work):
    """Its result, and the seconds of the clock and of all cores together."""
    start = np.array([time.perf_counter(), time.process_time()])
    result = work()
    return result, *([time.perf_counter(), time.process_time()] - start)


@functools.cache
def cpu_of_one_solve(problem):
    return timed(lambda: solve(problem))[2]


def score_seconds(name, policy):
    """Of the clock and of the processor, for a whole new process."""
    command = [
        sys.executable,
        "-m",
        "agedist_cli",
        "evaluate",
        "--problem",
        name,
        "--policy",
        policy,
    ]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, clock, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    return clock, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    frontier(CASES[0][1], tolerance=0.05)  # loads the compiled code and the libraries
    columns = "tolerance", "width", "prices", "time", "CPU time", "in solves", "`within`"
    table("family", "K", *columns)
    for family, problem, tolerance in CASES:
        found, clock, cpu = timed(functools.partial(frontier, problem, tolerance=tolerance))
        budgets = np.linspace(0.05, 0.95, 7) * found.max_age
        slowest = max(timed(functools.partial(found.within, budget))[2] for budget in budgets)
        row(
            family,
            f"{problem.buffer_size:,}",
            f"{100 * tolerance:g}%",
            share_up(found.width),
            len(found.tangents),
            f"{clock:.1f} s",
            f"{cpu:.1f} s",
            f"{cpu / cpu_of_one_solve(problem):.1f}",
            f"{slowest:.2f} s",
        )

    table("policy on sticky", "time", "CPU time")
    for policy in ("freshest", "s1:300"):
        score_seconds("sticky", policy)  # compiles
        row(f"`{policy}`", *(f"{seconds:.1f} s" for seconds in score_seconds("sticky", policy)))


if __name__ == "__main__":
    main()
