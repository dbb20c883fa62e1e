import itertools

import numpy as np
import pytest

from agedist_baselines.sampling.relaxation import _advance


@pytest.mark.parametrize("seed", range(5))
def test_path_relaxation_matches_trying_every_sequence(seed):
    rng, size, steps = np.random.default_rng(seed), 4, 5
    windows, gaps = rng.integers(1, 3, (steps, size)), rng.integers(1, size + 1, steps)
    deltas, aheads = rng.random((2, steps, size))
    worth, best = np.array([0.2, 1.0]), np.zeros(size)
    _advance(
        best, np.empty(size), windows, gaps, deltas, aheads, worth, 0.1, np.array([size, size])
    )

    def total(kept):
        lengths = np.minimum(np.array(kept[:-1]) + gaps, size)
        if (kept[1:] >= lengths).any():
            return -np.inf
        return sum(
            worth[windows[t, a] - 1] - 0.1 * a + aheads[t, :a].sum() - deltas[t, : lengths[t]].sum()
            for t, a in enumerate(kept[1:])
        )

    assert best.max() == pytest.approx(
        max(map(total, itertools.product(range(size), repeat=steps + 1)))
    )
