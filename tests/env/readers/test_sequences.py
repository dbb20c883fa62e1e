"""What people hold in Python. The tests of pandas objects run where pandas is installed."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from agedist_env import InputError, Problem, ProblemWarning, Trace, fit_source

pytestmark = pytest.mark.filterwarnings("error::agedist_env.ProblemWarning")

ELAPSED = np.array([0, 500, 750, 800, 1500], "timedelta64[ms]")
DATES = np.datetime64("2025-03-01T08:00:00") + ELAPSED
OBSERVED = [1] * 5 + [4] * 3 + [5] * 2  # their mean is 2.7


class Series:
    """As much of a pandas Series as agedist asks of one."""

    value_counts = None

    class Index(list):
        name = None
        is_unique = True
        is_monotonic_increasing = False

    def __init__(self, entries, name):
        self.name = name
        self.index = self.Index(entries)
        self._values = list(entries.values())

    def __array__(self, dtype=None, copy=None):
        return np.array(self._values)


@pytest.mark.parametrize(
    ("times", "slot"),
    [
        (DATES, 0.25),
        (DATES.astype("datetime64[ns]"), np.timedelta64(250, "ms")),
        (DATES[::-1], timedelta(milliseconds=250)),
        (DATES.tolist(), "0.25"),
        ([date.replace(tzinfo=UTC) for date in DATES.tolist()], 0.25),
        (DATES.astype(str), 0.25),
        (ELAPSED, 0.25),
        (ELAPSED.tolist(), 0.25),
        (np.array([0, 2, 3, 6]) * 0.1, 0.1),
        (np.array([[0], [500], [750], [1500]]), 250),
        (np.array([0, 2, 3, 6], "datetime64[s]"), None),
        (np.array([0, 2, 3, 6], "datetime64[D]"), np.timedelta64(1, "D")),
        ([0.01, 1.99, 3.01, 5.99], "1+0.5"),
        ([True, False, True, True, False, False, True], None),
    ],
)
def test_times_in_python(times, slot):
    assert Trace(times, slot=slot).times.tolist() == [1, 3, 4, 7]


def test_paths(saved):
    assert Trace(Path(saved("0\n0.5\n0.75\n")), slot=0.25).gaps.tolist() == [2, 1]
    assert Trace("times:log.csv", slot=0.25).gaps.tolist() == [2, 1]
    assert Problem(gaps=Path(saved("3\n1\n2\n"))).mean_gap == 2
    assert Trace([3], Path("log.csv")).values.tolist() == [3, 1, 2]


def test_booleans():
    flags = np.array([False, True, False, False, True, True])
    assert Trace(flags).times.tolist() == [2, 5, 6]
    assert Problem(gaps=flags) == Problem(gaps=[3, 1])
    assert fit_source(flags).values == (0, 1)


@pytest.mark.parametrize(
    "counts",
    [
        Counter(OBSERVED),
        Series(Counter(OBSERVED), "count"),
        Series({1: 0.5, 4: 0.3, 5: 0.2}, None),
    ],
)
def test_counts_are_weights(counts):
    assert Problem(gaps=counts) == Problem(gaps=OBSERVED)


def test_what_may_be_counts_warns():
    with pytest.warns(ProblemWarning, match="may hold counts"):
        Problem(gaps=Series({4: 5, 1: 3, 5: 2}, None))
    with pytest.warns(ProblemWarning, match="value_counts"):
        fit_source(Series({1: 70, 20: 30}, "count"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Trace(np.append(DATES, np.datetime64("NaT")), slot=1), r"times\[5\]: 'NaT'"),
        (lambda: Trace(np.diff(ELAPSED), slot=0.05), r"times\[3\]: .* cumsum"),
        (lambda: Trace([0.5, np.nan], slot=1), r"times\[1\]: 'nan' is not a number"),
        (lambda: Trace([0.5, 1.5]), "give slot too"),
        (lambda: Trace([1, None]), r"times\[1\] is None"),
        (lambda: Trace([datetime(2025, 3, 1), datetime.now(UTC)]), "write all alike"),
        (lambda: Trace(DATES, slot=0), "slot length is 0"),
        (lambda: Trace(DATES, slot="250ms"), "slot length is '250ms'"),
        (lambda: Trace(DATES, slot=60), "one slot of 60"),
        (lambda: Trace([True, True], slot=2), "leave slot out"),
        (lambda: Trace([False, False]), "True in 0 of its 2 slots"),
        (lambda: Trace(f"times:{__file__}@2", slot=2), "give only one"),
        (lambda: Problem(gaps=np.diff(DATES)), r"Trace\(differences.cumsum\(\), slot="),
        (lambda: Problem(gaps=Counter([0, 1, 1])), r"gaps.keys\(\)\[0\] is 0"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_pandas_itself():
    pandas = pytest.importorskip("pandas")
    dates = pandas.Series(DATES)
    zoned = dates.dt.tz_localize("Europe/Zurich")
    for times in (dates, zoned, pandas.DatetimeIndex(zoned), dates - dates[0], dates.to_frame()):
        assert Trace(times, slot=pandas.Timedelta("250ms")).gaps.tolist() == [2, 1, 3]
    gaps = pandas.Series(OBSERVED, name="gap")
    for given in (
        gaps,
        gaps.astype("Int64"),
        gaps.value_counts(),
        gaps.value_counts(normalize=True).sort_index(),
        gaps.astype(float).rename(None).value_counts(),
        gaps.to_frame().groupby("gap").size(),
        pandas.Series(np.cumsum([0, *OBSERVED])).diff().dropna(),
    ):
        assert Problem(gaps=given) == Problem(gaps=OBSERVED)
    assert Trace((gaps > 4).astype("boolean")).times.tolist() == [9, 10]
