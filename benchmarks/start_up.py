"""Whole-process time of `agedist solve`, and reading ten million rows, each beside a floor."""

import csv
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from common import row, table

from agedist_env import Problem

ROWS = 10_000_000


def process_seconds(*words):
    def run():
        subprocess.run([sys.executable, *words], check=True, capture_output=True)

    return min(timeit.repeat(run, number=1, repeat=7))


def parse_only(path):
    with path.open() as stream:
        return sum(1 for _ in csv.reader(stream))


def files():
    """What each file holds, its form, and its lines."""
    gaps = np.random.default_rng(0).geometric(0.2, ROWS)
    times = np.cumsum(gaps)
    yield "gaps", "file:{}", chain(["time,gap"], (f"{t},{z}" for t, z in enumerate(gaps.tolist())))
    yield "seconds", "times:{}#1@0.001", (f"{time / 1000},66" for time in times.tolist())
    yield "dates", "times:{}#1", (f"{date}Z,66" for date in times.astype("datetime64[s]"))
    yield "0 and 1", "received:{}#2", (f"{t},{int(z == 1)}" for t, z in enumerate(gaps.tolist()))


def main():
    table("task", "time", "floor", "ratio")
    ours = process_seconds("-m", "agedist_cli", "solve")
    floor = process_seconds("-c", "import numba, gymnasium")
    row(
        "`agedist solve`",
        f"{ours:.2f} s",
        f"importing numba and gymnasium, {floor:.2f} s",
        f"{ours / floor:.1f}",
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, form, lines in files():
            path = Path(folder, "recording.csv")
            path.write_text("\n".join(lines))
            ours = timeit.timeit(partial(Problem, gaps=form.format(path)), number=1)
            floor = timeit.timeit(partial(parse_only, path), number=1)
            row(
                f"ten million rows of {name}",
                f"{ours:.1f} s",
                f"`csv.reader` alone, {floor:.1f} s",
                f"{ours / floor:.1f}",
            )


if __name__ == "__main__":
    main()
