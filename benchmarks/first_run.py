"""The CPU time spent compiling after an install: a process with an empty cache, and the next."""

import os
import subprocess
import sys
import tempfile

from common import row, table

SOLVE = "from agedist_baselines import solve; from agedist_env import Problem; "
TASKS = {
    "an exact `solve`": SOLVE + "solve(Problem())",
    "a bracket": SOLVE + "solve(Problem(eta=3.8 / 1000), time_budget=0.3)",
    "a bracket on the network": SOLVE + "solve(Problem(), method='network', time_budget=0.3)",
    "an environment's first step": "import agedist_env; env = agedist_env.AgeDistortionEnv(); "
    "env.reset(); env.step(0)",
}


def seconds(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", code]
    before = os.times()
    subprocess.run(command, env=environment, check=True)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def main():
    table("task", "first process", "later ones", "compiling")
    for name, code in TASKS.items():
        with tempfile.TemporaryDirectory() as cache:
            first, later = seconds(code, cache), seconds(code, cache)
        row(name, f"{first:.1f} s", f"{later:.1f} s", f"{first - later:.1f} s")


if __name__ == "__main__":
    main()
