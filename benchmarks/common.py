"""The problems that the benchmarks share, and measuring one call in a process of its own."""

import multiprocessing
import resource
import time

from agedist_baselines.solving.extremes import with_size

FAMILIES = {
    "A": {},
    "B": {"probs": (0.8, 0.2), "gaps": "geometric:0.3"},
    "three levels": {"values": (1, 5, 20), "probs": (0.5, 0.3, 0.2), "gaps": "geometric:0.3"},
    "uniform gaps": {"gaps": "uniform:2,6"},
    "Markov": {"transition": ((0.9, 0.1), (0.3, 0.7))},
    "sporadic": {"values": (0, 20), "variant": "sporadic"},
}


def problem(family, size):
    return with_size(FAMILIES[family], size)


def _measure(function, family, size, sender):
    function(problem(family, 5))  # loads the compiled code and the libraries
    start = time.perf_counter()
    try:
        result = function(problem(family, size))
    except Exception as error:
        result = error
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    sender.send((result, time.perf_counter() - start, peak))


def measured(function, family, size, timeout=600):
    """The result or exception, the seconds, and the whole process's peak gigabytes (Linux)."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(function, family, size, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else (TimeoutError(), timeout, 0.0)
    except EOFError as died:
        return died, 0.0, 0.0
    finally:
        process.kill()
        process.join()


def table(*columns):
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
