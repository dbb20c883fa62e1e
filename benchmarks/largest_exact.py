"""The largest K that the trie solves exactly within 60 s and 4 GB, by bisection to 3%."""

from common import measured, row, table

from agedist_baselines import BudgetError, solve
from agedist_baselines.methods.solution import value_function

SECONDS, GIGABYTES = 60, 4


def trie(problem):
    best = solve(problem, method="trie", time_budget=SECONDS, memory_budget=GIGABYTES - 0.2)
    return best.cost, value_function(best).words.size


def attempt(family, size):
    result, seconds, peak = measured(trie, family, size, timeout=SECONDS + 5)
    if isinstance(result, BudgetError | TimeoutError) or seconds > SECONDS or peak > GIGABYTES:
        return None
    return f"{result[0]:.9f}", f"{result[1]:,}", f"{seconds:.0f} s", f"{peak:.1f} GB"


def main():
    table("family", "K", "J* (exact)", "nodes", "time", "peak memory")
    for family in ("A", "B", "three levels", "uniform gaps", "sporadic", "rare", "sparse"):
        low, high, figures = 16, 1024, ()
        while high - low > max(1, 0.03 * low):
            size = round((low * high) ** 0.5)
            found = attempt(family, size)
            low, high, figures = (size, high, found) if found else (low, size, figures)
        row(family, low, *figures)


if __name__ == "__main__":
    main()
