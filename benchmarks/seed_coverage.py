"""How often the interval over seeds covers the true mean, on made-up figures."""

import numpy as np
from common import row, table

from agedist_agents.experiments.analysis import resampling

TRIALS = 2000
CASES = ((1, 2), (1, 3), (1, 5), (2, 3), (6, 3), (6, 5))  # problems and seeds


def coverage(problems, seeds, is_skewed, generator):
    """Each problem's spread is twice that of the one before, and every true mean is 0."""
    shape = (TRIALS, problems, seeds)
    figures = generator.normal(size=shape)
    if is_skewed:
        figures = np.exp(figures) - np.exp(0.5)
    figures *= 2.0 ** np.arange(problems)[:, None]
    below, above = np.transpose([resampling.seed_reach(list(trial)) for trial in figures])
    sums = figures.mean(axis=2).sum(axis=1)
    return np.mean((sums - below <= 0) & (sums + above >= 0))


if __name__ == "__main__":
    resampling._RESAMPLES = 2000  # a tenth of the usual, which is enough for a mean over trials
    generator = np.random.default_rng(0)
    table("problems", "seeds", "normal", "log-normal")
    for problems, seeds in CASES:
        shares = [coverage(problems, seeds, is_skewed, generator) for is_skewed in (False, True)]
        row(problems, seeds, *(f"{share:.0%}" for share in shares))
