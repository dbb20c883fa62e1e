"""The largest K that the trie solves exactly, by bisection to 3%."""

from functools import partial

from common import FAMILIES, measured, row, table

from agedist_baselines import BudgetError, solve
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.solving.solution import value_function

SECONDS, GIGABYTES = 60, 4


def largest(attempt):
    """The largest K at which `attempt` finds something, and what it finds there."""
    low, high, figures = 16, 1024, ()
    while high - low > max(1, 0.03 * low):
        size = round((low * high) ** 0.5)
        found = attempt(size)
        low, high, figures = (size, high, found) if found else (low, size, figures)
    return low, *figures


def trie(problem):
    best = solve(problem, method="trie", time_budget=SECONDS, memory_budget=GIGABYTES - 0.2)
    return best.cost, value_function(best).words.size


def within_the_machine(family, size):
    result, seconds, peak = measured(trie, family, size, timeout=SECONDS + 5)
    if isinstance(result, BudgetError | TimeoutError) or seconds > SECONDS or peak > GIGABYTES:
        return None
    return f"{result[0]:.9f}", f"{result[1]:,}", f"{seconds:.0f} s", f"{peak:.1f} GB"


def within_the_default_budget(keys, size):
    try:
        return (f"{solve(with_size(keys, size), method='trie').cost:.9f}",)
    except BudgetError:
        return None


def compare_sporadic():
    table("family", "K", "J* (exact)", "K with packets of value 1", "J* (exact)")
    for family in ("sporadic", "rare", "sparse"):
        sporadic = FAMILIES[family]
        packets = sporadic | {"values": (1, *sporadic["values"][1:]), "variant": "packet"}
        own, other = (largest(partial(within_the_default_budget, k)) for k in (sporadic, packets))
        row(family, *own, *other)


def main():
    table("family", "K", "J* (exact)", "nodes", "time", "peak memory")
    for family in ("A", "B", "three levels", "uniform gaps"):
        row(family, *largest(partial(within_the_machine, family)))
    compare_sporadic()


if __name__ == "__main__":
    main()
