"""The memory that a block of code really takes."""

import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace


@contextmanager
def peak_memory():
    """Gives an object whose `gigabytes`, after the block, is the most that it held at one time.

    That counts every NumPy array and Python object, and kernels allocate nothing. The resident
    size would be a worse measure, since it misses whatever reuses the memory of earlier tests.
    """
    peak = SimpleNamespace()
    tracemalloc.start()
    try:
        yield peak
    finally:
        peak.gigabytes = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
