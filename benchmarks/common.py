"""The problems that the benchmarks share, and measuring one call in a process of its own."""

import multiprocessing
import resource
import time

import numpy as np
from scipy import signal, stats

from agedist_baselines.solving.extremes import with_size
from agedist_env import fit_source


def sensor(levels):
    """A Markov source fitted to a slowly drifting measurement: |x|^1.5 of an AR(1) series."""
    noise = np.random.default_rng(0).normal(size=100_000)
    drift = signal.lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], noise)
    return fit_source(1 + 10 * np.abs(drift) ** 1.5, levels=levels, markov=True).fields


POWER_LAW = np.arange(1, 65) ** -1.5
FAMILIES = {
    "A": {},
    "B": {"probs": (0.8, 0.2), "gaps": "geometric:0.3"},
    "three levels": {"values": (1, 5, 20), "probs": (0.5, 0.3, 0.2), "gaps": "geometric:0.3"},
    "uniform gaps": {"gaps": "uniform:2,6"},
    "Markov": {"transition": ((0.9, 0.1), (0.3, 0.7))},
    "sporadic": {"values": (0, 20), "variant": "sporadic"},
    "rare": {"values": (0, 20), "probs": (0.9, 0.1), "variant": "sporadic"},
    "sparse": {"values": (0, 5, 20), "probs": (0.85, 0.1, 0.05), "variant": "sporadic"},
    "sticky": {"transition": ((0.99, 0.01), (0.04, 0.96))},
    "8 levels": {
        "values": (1, 2, 4, 7, 11, 16, 24, 40),
        "probs": (0.36, 0.24, 0.15, 0.1, 0.06, 0.04, 0.03, 0.02),
    },
    "64 levels": {"values": range(1, 65), "probs": POWER_LAW / POWER_LAW.sum()},
    "heavy tail": {"gaps": stats.zipf(3.2)},
    "sticky, 3 levels": {
        "values": (1, 5, 20),
        "transition": ((0.98, 0.015, 0.005), (0.03, 0.95, 0.02), (0.02, 0.03, 0.95)),
    },
}
FAMILIES |= {
    "sticky, uniform": FAMILIES["sticky"] | {"gaps": "uniform:1,9"},
    "sticky, 3 levels, uniform": FAMILIES["sticky, 3 levels"] | {"gaps": "uniform:1,9"},
    "sticky, 3 levels, outages": FAMILIES["sticky, 3 levels"] | {"gaps": "pmf:1=0.9,41=0.1"},
    "sticky, 8 levels": {
        "values": FAMILIES["8 levels"]["values"],
        "transition": 0.95 * np.eye(8) + 0.05 * np.array(FAMILIES["8 levels"]["probs"]),
    },
    "sensor, 4 levels": sensor(4),
    "sensor, 5 levels, Poisson": sensor(5) | {"gaps": "poisson:4"},
    "sensor, 8 levels": sensor(8),
}


def problem(family, size):
    return with_size(FAMILIES[family], size)


def generated(seed):
    """A random packet problem, and a few words on it. The kinds of source take turns."""
    generator = np.random.default_rng(seed)
    kind = ("independent", "sticky", "ring", "Markov", "periodic")[seed % 5]
    levels = int(generator.integers(2, 5))
    values = np.sort(generator.choice(21, levels, replace=False)).tolist()
    probs = np.sort(generator.dirichlet(np.full(levels, 3)))[::-1]
    stay = generator.uniform(0.7, 0.98)
    onward = np.roll(np.eye(levels), 1, axis=1)
    # Two levels in turn, or the lowest two and the others in turn.
    is_low = np.arange(levels) < levels // 2
    crossing = (is_low[:, None] != is_low) * probs
    source = {
        "independent": {"probs": probs},
        "sticky": {"transition": stay * np.eye(levels) + (1 - stay) * probs},
        "ring": {"transition": stay * np.eye(levels) + (1 - stay) * onward},
        "Markov": {"transition": generator.dirichlet(np.ones(levels), levels)},
        "periodic": {"transition": crossing / crossing.sum(axis=1, keepdims=True)},
    }[kind]
    mean = int(generator.integers(2, 6))
    laws = [f"geometric:{1 / mean:.3g}", f"uniform:1,{2 * mean - 1}", f"poisson:{mean - 1}"]
    # An even gap would keep step with a periodic source, which `Problem` refuses.
    laws += [f"fixed:{mean | 1 if kind == 'periodic' else mean}", f"pmf:1=0.9,{10 * mean}=0.1"]
    gaps = laws[generator.integers(len(laws))]
    size = round(np.exp(generator.uniform(np.log(30), np.log(600))))
    made = with_size({"values": values, "gaps": gaps} | source, size)
    return made, f"{kind}, {levels} levels, `{gaps}`, K = {size}"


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
