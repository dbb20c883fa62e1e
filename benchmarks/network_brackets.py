"""The width of `solve`'s bracket on sticky Markov sources, as the time budget grows.

Arguments pick rows by their number, from 0. All rows take about half an hour of one core.
"""

import sys
import time

from common import problem, row, table

from agedist_baselines import solve
from agedist_baselines.support import wording

CASES = [
    ("sticky, 3 levels, outages", 300, 120),
    ("sensor, 5 levels, Poisson", 300, 120),
    ("sticky, 8 levels", 300, 120),
    ("sticky", 2000, 120),
    ("sticky, 3 levels", 1000, 120),
    ("sticky, 3 levels, uniform", 2000, 120),
    ("sensor, 8 levels", 2000, 120),
    ("sticky, 8 levels", 2000, 120),
    ("sticky", 10_000, 600),
]


def main(numbers):
    table("family", "K", "`time_budget`", "method", "J*", "width", "CPU time / budget")
    for number in numbers:
        family, size, seconds = CASES[number]
        start = time.process_time()
        found = solve(problem(family, size), time_budget=seconds)
        ratio = (time.process_time() - start) / seconds
        answer = wording.bounds(found.lower, found.upper)
        row(
            family, f"{size:,}", seconds, found.method, answer, f"{found.width:.4%}", f"{ratio:.2f}"
        )


if __name__ == "__main__":
    main([int(number) for number in sys.argv[1:]] or range(len(CASES)))
