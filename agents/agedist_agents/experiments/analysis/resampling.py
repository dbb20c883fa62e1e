"""How far other seeds could move a mean over seeds, by a bootstrap."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit  # scipy.stats would add a second to each worker's start

from agedist_env.support.arrays import Floats

_RESAMPLES = 20_000
_DRAWS_AT_ONCE = 2**19  # so that the bootstrap takes some megabytes, however many the seeds
_SAME = 1e-10  # figures that are closer, relative to their size, differ only by rounding


def _stretch(seeds: int) -> float:
    """By how much a resampled mean varies too little: its 95% interval against Student's t."""
    return math.sqrt(seeds / (seeds - 1)) * float(stdtrit(seeds - 1, 0.975) / ndtri(0.975))


def _resampled_means(figures: Floats, generator: np.random.Generator) -> Floats:
    block = max(1, _DRAWS_AT_ONCE // len(figures))
    sizes = np.diff([*range(0, _RESAMPLES, block), _RESAMPLES])
    means = [generator.choice(figures, (size, len(figures))).mean(axis=1) for size in sizes]
    return np.concatenate(means)


def seed_reach(by_problem: Sequence[Floats]) -> tuple[float, float]:
    """How far the 95% interval on a sum of means over seeds reaches below and above that sum.

    Each problem's seeds are resampled on their own (Agarwal et al., 2021). Plain percentiles are
    too narrow for a handful of seeds, and with three seeds cover 75% of the time. So each problem's
    deviations are stretched to the width of Student's t. A problem with one seed adds nothing.

    Args:
        by_problem: For each problem, a figure for each seed. No order in it changes the result.
    """
    generator = np.random.default_rng(0)
    deviations = np.zeros(_RESAMPLES)
    for ordered in sorted(sorted(figures) for figures in by_problem):
        if not math.isclose(ordered[0], ordered[-1], rel_tol=_SAME):
            centred = np.array(ordered) - np.mean(ordered)
            deviations += _stretch(len(ordered)) * _resampled_means(centred, generator)
    low, high = np.quantile(deviations, (0.025, 0.975))
    return abs(float(low)), abs(float(high))


def shared_seed_reach(by_problem: Sequence[Mapping[int, float]]) -> tuple[float, float]:
    """`seed_reach`, where a seed that is lucky on one problem may be lucky on the others.

    Each seed's figures are summed over the problems first. Those sums are independent, however the
    problems are related. Problems with different sets of seeds cannot be summed so, and their
    reaches are added, which also holds under any relation.

    A handful of sums may by chance lie close together, above all if a rare bad run is what matters.
    So the reach is never less than that for independent problems, which draws on every run.

    Args:
        by_problem: For each problem, the figure of each of its seeds.
    """
    by_seeds: dict[tuple[int, ...], list[Mapping[int, float]]] = {}
    for figures in by_problem:
        by_seeds.setdefault(tuple(sorted(figures)), []).append(figures)
    reaches = [
        seed_reach([np.array([math.fsum(figures[seed] for figures in group) for seed in seeds])])
        for seeds, group in sorted(by_seeds.items())
    ]
    independent = seed_reach([np.array(list(figures.values())) for figures in by_problem])
    below, above = np.maximum(np.sum(reaches, axis=0), independent).tolist()
    return below, above
