"""How often the ranking's interval over seeds covers the true mean, on made-up figures.

docs/intervals.md gives the range of its table.
"""

import numpy as np
from common import row, table

from agedist_agents.experiments.analysis import resampling

TRIALS = 2000
CASES = ((1, 2), (1, 3), (1, 5), (2, 3), (2, 5), (6, 3), (6, 5))  # problems and seeds
CORRELATIONS = (0, 0.5, 0.95)  # of one seed's luck, between any two problems


def coverage(problems, seeds, correlation, is_skewed, generator):
    """Every true mean is 0. The problems have one spread, so that their correlation counts most."""
    shared = generator.normal(size=(TRIALS, 1, seeds))
    own = generator.normal(size=(TRIALS, problems, seeds))
    figures = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    if is_skewed:
        figures = np.exp(figures) - np.exp(0.5)
    trials = ([dict(enumerate(by_seed)) for by_seed in trial] for trial in figures)
    below, above = np.transpose([resampling.shared_seed_reach(trial) for trial in trials])
    sums = figures.mean(axis=2).sum(axis=1)
    return np.mean((sums - below <= 0) & (sums + above >= 0))


if __name__ == "__main__":
    resampling._RESAMPLES = 2000  # a tenth of the usual, which is enough for a mean over trials
    generator = np.random.default_rng(0)
    columns = [(rho, is_skewed) for is_skewed in (False, True) for rho in CORRELATIONS]
    table("problems", "seeds", *(f"{'log-' * skewed}normal, {rho}" for rho, skewed in columns))
    for problems, seeds in CASES:
        shares = [coverage(problems, seeds, *column, generator) for column in columns]
        row(problems, seeds, *(f"{share:.0%}" for share in shares))
