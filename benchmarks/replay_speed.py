"""Replay and hindsight on a million speaking times, beside a quarter as many."""

import timeit
import warnings

import numpy as np
from common import problem, row, table

from agedist_baselines import S1, replay
from agedist_baselines.scoring.replay.hindsight import hindsight_run
from agedist_baselines.scoring.replay.trace_arrays import trace_arrays
from agedist_env import Trace

COUNT = 1_000_000
SIZES = (17, 300, 3000)


def seconds(function, *arguments):
    return timeit.timeit(lambda: function(*arguments), number=1)


def bursty(count):
    good = np.arange(count) // 200 % 2 == 0
    return Trace(np.cumsum(np.random.default_rng(0).geometric(np.where(good, 0.7, 0.12))))


def main():
    warnings.simplefilter("ignore")
    whole, quarter = bursty(COUNT), bursty(COUNT // 4)
    table("K", "replay of S1", "of a quarter", "ratio", "hindsight alone", "ratio to K = 17")
    first = None
    for size in SIZES:
        case = problem("A", size)
        policy = S1(case, size // 2)
        replay(policy, case, bursty(100))  # loads the compiled code
        long, short = (seconds(replay, policy, case, trace) for trace in (whole, quarter))
        alone = seconds(hindsight_run, trace_arrays(case, whole, 0), case)
        first = first or alone
        times = f"{long:.1f} s", f"{short:.1f} s"
        row(size, *times, f"{long / short:.1f}", f"{alone:.2f} s", f"{alone / first:.1f}")


if __name__ == "__main__":
    main()
