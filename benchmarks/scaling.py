"""How time follows the number of threads, K, and `time_budget`."""

import os
import timeit
import warnings

from common import FAMILIES, problem, row, table

from agedist_baselines import evaluate, solve
from agedist_baselines.solving.extremes import with_size


def seconds(function, *arguments, threads=2, **keywords):
    os.environ["OMP_NUM_THREADS"] = str(threads)
    return timeit.timeit(lambda: function(*arguments, **keywords), number=1)


def threads_row(task, function, *arguments, **keywords):
    one, two = (seconds(function, *arguments, threads=count, **keywords) for count in (1, 2))
    row(task, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}")


def newest_important(observations):
    return (observations[:, :50] == 2).argmax(axis=1)


def main():
    warnings.simplefilter("ignore")
    references = {size: solve(problem("A", size), time_budget=0.5) for size in (1000, 10_000)}
    evaluate(newest_important, problem("A", 1000), solution=references[1000], steps=1)

    table("task", "one thread", "two threads", "speed-up")
    for family, size in (("A", 1000), ("three levels", 100), ("8 levels", 200)):
        threads_row(f"a bracket for {family}, K = {size:,}", solve, problem(family, size))
    sticky = problem("sticky, 3 levels", 300)
    solve(sticky, method="network", time_budget=0.1)  # loads the compiled code
    threads_row("the network for sticky, 3 levels, K = 300", solve, sticky, method="network")
    best = solve(problem("A", 40_000), time_budget=0.5)
    threads_row(
        "scoring A's policy, K = 40,000", evaluate, best.policy, best.problem, solution=best
    )

    table("scoring a plain function", "K = 1,000", "K = 10,000", "ratio")
    short, long = (
        seconds(evaluate, newest_important, b.problem, solution=b) for b in references.values()
    )
    row("setting A", f"{short:.1f} s", f"{long:.1f} s", f"{long / short:.1f}")

    table("problem", "`time_budget`", "time on one thread", "ratio")
    slow = with_size(FAMILIES["64 levels"] | {"gaps": "geometric:0.002"}, 50)
    for name, case in (
        ("64 levels, geometric:0.002, K = 50", slow),
        ("64 levels, K = 1,000", problem("64 levels", 1000)),
    ):
        taken = seconds(solve, case, threads=1, time_budget=5)
        row(name, "5 s", f"{taken:.1f} s", f"{taken / 5:.2f}")


if __name__ == "__main__":
    main()
