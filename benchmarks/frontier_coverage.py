"""How often a sampled band misses an exact corner, on problems small enough to have them all."""

import warnings
from unittest import mock

import numpy as np
from common import problem, row, table

from agedist_baselines import frontier, max_eta
from agedist_baselines.solving.frontier.prices import Prices

CASES = [("A", 50), ("three levels", 12), ("uniform gaps", 20), ("sporadic", 25), ("sticky", 20)]
RUNS = 10
TOLERANCE = 0.01
EXACTLY = Prices.exactly


def only_at_high_prices(prices, eta, seconds):
    return EXACTLY(prices, eta, seconds if 4 * eta > max_eta(prices.problem) else 0)


def main():
    warnings.simplefilter("ignore")
    table("family", "K", "corners", "runs", "sampled points", "missed")
    for family, size in CASES:
        small = problem(family, size)
        true = frontier(small, tolerance=0, max_solves=20_000)
        assert true.exact
        ages, distortions = np.transpose([(p.excess_age, p.distortion) for p in true.points])
        sampled = missed = 0
        for seed in range(RUNS):
            with mock.patch.object(Prices, "exactly", only_at_high_prices):
                found = frontier(small, tolerance=TOLERANCE, time_budget=1, seed=seed)
            sampled += sum(not point.exact for point in found.points)
            below = distortions < found.lower_bound(ages) - 1e-8
            above = distortions > found.upper_bound(ages) + 1e-8
            missed += bool((below | above).any())
        row(family, size, f"{len(ages):,}", RUNS, sampled, missed)


if __name__ == "__main__":
    main()
