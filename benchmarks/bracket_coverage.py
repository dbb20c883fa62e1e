"""How often a forced 99% bracket holds an optimum that is known exactly.

The budget is small, since small samples try the margins hardest.
"""

import warnings

from common import problem, row, table

from agedist_baselines import solve

RUNS, SECONDS = 100, 0.1
SIZES = {
    "A": 200,
    "B": 60,
    "heavy tail": 16,
    "three levels": 20,
    "8 levels": 8,
    "64 levels": 3,
    "sparse": 18,
    "Markov": 50,
    "sticky": 30,
}


def main():
    warnings.simplefilter("ignore")
    table("family", "K", "runs", "missed", "missed when stopping at a width")
    for family, size in SIZES.items():
        case = problem(family, size)
        best = solve(case, method="trie").cost

        def brackets(seeds, width=None, case=case):
            options = {"method": "count-age", "time_budget": SECONDS, "width": width}
            return [solve(case, seed=seed, **options) for seed in seeds]

        plain = brackets(range(RUNS))
        usual = sorted(found.width for found in plain)[RUNS // 2]
        stopped = brackets(range(RUNS, 2 * RUNS), 1.5 * usual)
        misses = (sum(not f.lower <= best <= f.upper for f in some) for some in (plain, stopped))
        row(family, size, RUNS, *misses)


if __name__ == "__main__":
    main()
