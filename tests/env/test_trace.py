import copy
from pathlib import Path

import numpy as np
import pytest

from agedist_env import InputError, Problem, Trace
from agedist_env.measured import read_fields


def test_the_parts_of_a_split_make_up_the_whole():
    trace = Trace([2, 3, 7, 8, 12], np.arange(14))
    first, second = trace.split(0.6)
    assert [*first.times, *(second.times + first.slots)] == [2, 3, 7, 8, 12]
    assert [*first.values, *second.values] == list(range(12))
    assert (len(first), first.slots) == (3, 7)


def test_a_trace_cannot_be_changed_from_outside():
    times, values = np.array([1, 2]), np.array([1.0, 20.0])
    trace = Trace(times, values)
    identity = trace.to_dict()
    times[1], values[0] = 9, 5
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(trace).times[0] = 5
    assert trace.to_dict() == identity != Trace([1, 2], [1, 19]).to_dict()


def test_where_a_file_starts(tmp_path):
    (tmp_path / "t").write_text("4\n6\n9\n")
    assert Trace(f"times:{tmp_path}/t").times.tolist() == [1, 3, 6]
    assert Trace(f"times:{tmp_path}/t", range(6)).times.tolist() == [1, 3, 6]
    assert Trace(f"times:{tmp_path}/t", range(9)).times.tolist() == [4, 6, 9]
    assert Trace(f"file:{tmp_path}/t#1").times.tolist() == [1, 5, 11, 20]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Trace([0, 2]), r"times\[0\] is 0.* the first slot is 1"),
        (lambda: Trace([1, 2.5]), r"times\[1\] is 2.5"),
        (lambda: Trace(np.uint8([3, 1])), r"times\[1\] is 1, after 3"),
        (lambda: Trace([3, 3]), "each speaking slot once"),
        (lambda: Trace([]), "one or more"),
        (lambda: Trace("link.up"), "as in times:PATH"),
        (lambda: Trace([2, 5], [1, 20]), "one for every slot"),
        (lambda: Trace([1], [np.inf]), r"values\[0\] is inf"),
        (lambda: Trace([1, 2]).split(1), "empty or outside"),
        (lambda: Trace([1, 2]).split(50), "between 0 and 1"),
        (lambda: read_fields({"levels": 3}), "give importance too"),
        (lambda: read_fields({"importance": [1, 2], "values": [1, 2]}), "give only one"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_fields_read_their_files_from_a_folder(tmp_path):
    (tmp_path / "log.csv").write_text("ok,score\n1,1\n0,3\n1,20\n1,2\n")
    given = {"gaps": "received:log.csv#ok", "importance": "log.csv#score", "levels": 2, "eta": 1}
    fields, source = read_fields(given, tmp_path)
    assert Problem(**fields) == Problem((2, 20), (0.75, 0.25), [2, 1], 1)
    assert source.max_error == 1
    fields, _ = read_fields({"gaps": f"received:{tmp_path}/log.csv"}, Path("elsewhere"))
    assert Problem(**fields).mean_gap == 1.5
