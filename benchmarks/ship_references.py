"""Make the references that come with the package: `ship_references.py [NAME...]`.

All of them take about a quarter of an hour of one core. The other problems that suites score on are
solved exactly when needed, which is quicker than reading them would be, or for A300 far smaller.
"""

import sys
import time

from common import row, table

from agedist_baselines import solve
from agedist_baselines.solving.reference import SHIPPED, shipped_path
from agedist_baselines.support import wording
from agedist_env import Problem
from agedist_env.named_problems import TRANSFER_PROBLEMS

# The method and the time budget. Tables are quicker to read, so they are used where they are small.
RECIPES = {
    "A1000": ("count-age", 20),
    "alarm": ("count-age", 20),
    "sparse": ("count-age", 50),
    "outages": ("network", 100),
    "eight": ("network", 200),
    "sticky": ("network", 450),
}
RECIPES |= {name: ("count-age", 20) for name in SHIPPED if name in TRANSFER_PROBLEMS}

if __name__ == "__main__":
    table("problem", "method", "J*", "width", "CPU time", "file")
    for name in sys.argv[1:] or RECIPES:
        method, seconds = RECIPES[name]
        start = time.process_time()
        found = solve(Problem.named(name), method=method, time_budget=seconds)
        spent = time.process_time() - start
        found.save(shipped_path(name), overwrite=True)
        bounds = wording.bounds(found.lower, found.upper)
        size = f"{shipped_path(name).stat().st_size / 1e3:,.0f} kB"
        row(name, method, bounds, wording.share_up(found.width), f"{spent:.0f} s", size)
