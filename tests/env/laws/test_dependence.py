import numpy as np
import pytest

from agedist_env import InputError, Problem, ProblemWarning, Trace
from agedist_env.laws.dependence import plain_correlation
from recordings import bursty_times


@pytest.mark.parametrize("count", [30, 300, 20_000])
def test_independent_gaps_are_not_called_dependent(count):
    draws = np.random.default_rng(count)
    for _ in range(5 if count > 1000 else 100):
        for gaps in (
            draws.geometric(0.2, count),
            draws.geometric(0.99, count),
            draws.zipf(1.5, count),
        ):
            assert plain_correlation(gaps) is None
    assert plain_correlation(np.full(count, 3)) is None


@pytest.mark.parametrize(
    "gaps",
    [
        np.diff(bursty_times(1000, 0)),
        np.tile([1, 9], 50),
        np.tile([1, 1, 1, 1, 7], 100),
        np.random.default_rng(0).geometric(np.linspace(0.15, 0.3, 20_000)),
    ],
    ids=["bursts", "alternation", "frames", "drift"],
)
def test_dependent_gaps_warn_and_their_shuffle_does_not(gaps):
    with pytest.warns(ProblemWarning, match=r"not independent .* J\* is only the fitted model's"):
        problem = Problem(gaps=gaps)
    assert problem.mean_gap == pytest.approx(gaps.mean())
    assert plain_correlation(np.random.default_rng(0).permutation(gaps)) is None


def test_observed_gaps_in_any_container():
    for gaps in (
        [3, 1, 3, 3],
        (3.0, 1.0, 3.0, 3.0),
        np.uint8([3, 1, 3, 3]),
        Trace([2, 5, 6, 9, 12]),
    ):
        assert Problem(gaps=gaps).gaps == "pmf:1=0.25,3=0.75"
    assert str(Problem(gaps=[3, 1, 3, 3])).endswith("mean gap 2.5")
    with pytest.warns(ProblemWarning, match="as times do"):
        Problem(gaps=[4, 9, 14, 19, 24, 29])


@pytest.mark.parametrize(
    "gaps", [[1, 0], [1.5], [np.nan], [], [[1, 2]], [True, False], ["3"], [[1], 2]]
)
def test_unusable_sequences(gaps):
    with pytest.raises(InputError, match=r"gaps.* give"):
        Problem(gaps=gaps)
