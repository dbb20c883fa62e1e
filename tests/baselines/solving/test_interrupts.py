import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, threading
from agedist_baselines import solve
from agedist_env import Problem

signal.signal(signal.SIGINT, signal.default_int_handler)
for number in range(12):
    threading.Timer(0.02 + 0.023 * number, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        while True:
            solve(Problem(eta=3.8 / (400, 2000)[number % 2]))
    except KeyboardInterrupt:
        print("interrupted")
print(round(solve(Problem(eta=1)).cost, 6))
"""


@pytest.mark.slow
def test_ctrl_c_at_any_moment_of_a_solve_leaves_python_usable():
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        command,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stdout.split()) == (0, ["interrupted"] * 12 + ["4.678108"]), (
        done.stderr
    )
