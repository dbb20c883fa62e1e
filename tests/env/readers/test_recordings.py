"""Files as users bring them: each has its form, and `file:` refuses it and names that form."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agedist_env import InputError, Problem, ProblemWarning, Trace, fit_source
from agedist_env.readers.columns import tables

CAPTURE = "Time,Length\n0.000,66\n0.003,1200\n0.006,66\n0.009,590\n0.015,66\n"
UPLINKS = (
    "time,fcnt\n2025-03-01T08:00:00Z,41\n2025-03-01T08:10:00Z,43\n"
    "2025-03-01T08:15:00Z,44\n2025-03-01T08:30:00Z,47\n"
)
OVER_MIDNIGHT = "date,time\n2025-03-01,23:59:58\n" + "".join(
    f"2025-03-02,00:00:0{n}\n" for n in (0, 1, 4)
)
ZONED = "".join(f"2025-03-30 0{hour}:00:00 +0{zone}00\n" for hour, zone in ("01", "32", "42", "72"))
SCHEDULER = (
    "% time\tcell\tuser\tsize\n0.011\t1\t1\t53\n0.011\t1\t2\t53\n0.013\t1\t1\t53\n0.019\t1\t1\t97\n"
)


@pytest.mark.parametrize(
    ("content", "form", "gaps"),
    [
        ("4\n9\n9\n14\n19\n24\n29\n34\n34\n39\n", "times:{}", [5] * 7),
        (CAPTURE, "times:{}#Time@0.003", [1, 1, 1, 2]),
        (UPLINKS, "times:{}#time@300", [2, 1, 3]),
        (UPLINKS, "times:{}#fcnt", [2, 1, 3]),
        ("seq,rssi\n2,17\n4,15\n5,17\n9,16\n", "times:{}#seq", [2, 1, 4]),
        (SCHEDULER, "times:{}#time@0.001", [2, 6]),
        ("1001\n1101\n", "received:{}", [3, 1, 1, 2]),
        ("0110\n0010\n", "lost:{}", [3, 1, 1, 2]),
        ("slot,ok\n1,1\n2,0\n3,1\n4,1\n", "received:{}#ok", [2, 1]),
        ("2025-03-01 08:00:00\n2025-03-01 08:00:02\n2025-03-01 08:00:03\n", "times:{}", [2, 1]),
    ],
)
def test_each_recording_has_its_form(saved, content, form, gaps):
    name = saved(content)
    assert Trace(form.format(name)).gaps.tolist() == gaps
    assert Problem(gaps=form.format(name)) == Problem(gaps=gaps)
    with pytest.raises(InputError, match=form.partition(":")[0] + ":"):
        Problem(gaps=f"file:{name}")


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("time\n0\n2\n3\n6\n".encode("utf-16"), ""),
        ("Link 7\n\nZeit;Größe\n0,0;66\n0,2;66\n0,3;70\n0,6;66\n".encode("cp1252"), "#zeit@0,1"),
        ("time\n0,0\n0,2\n0,3\n0,6\n", "@0.1"),
        ("0,000\n0,002\n0,003\n0,006\n", "@0.001"),
        ("-1.5\n0.5\n1.9\n4\n", ""),
        ("1e3\n1.002e3\n1 003\n1006.0\n", ""),
        ("# made by a logger\n# size time\n66 0\n66 2\n70 3\n66 6\n", ""),
        ("#,time\n1,0\n2,2\n3,3\n4,6\n", ""),
        ("time,size\ns,bytes\n0,66\n2,66\n\n# restart\n3,70\n6,66\n", ""),
        ("".join(f"1740816000.00000000{n}\n" for n in (0, 2, 3, 6)), "@1e-9"),
        ("".join(f"174081600000000000{n}\n" for n in (0, 2, 3, 6)), ""),
        ("".join(f"2025-03-01T08:00:00.00000000{n}Z\n" for n in (0, 2, 3, 6)), "@1e-9"),
        ("".join(f"2025-03-30T0{n}\n" for n in ("0:00+01", "3:00+02", "2:00Z", "5:00Z")), "@3600"),
        ("2024-02-28\n2024-03-01\n2024/3/2\n2024-03-05\n", "@86400"),
        ("at\n9:59:58\n10:00:00\n10:00:01.5\n10:00:04\n", ""),
        (OVER_MIDNIGHT, "#time"),
        ("time,size\n,-\n0,66\n2,66\n3,70\n6,66\n", ""),
        ("time\n1,000,000\n1,000,002\n1,000,003.5\n1,000,006\n", ""),
        ("time event\n0 rx\n2 rx\n3 rx\n6 rx\n", "#time"),
        ("".join(f"2025-03-01 08:00:00,00{n}\n" for n in (0, 2, 3, 6)), "@0.001"),
        (ZONED, "@3600"),
        (ZONED.replace("\n", " 17\n"), "@3600"),
        ("".join(f"2025-03-01 08:00:0{n} 17\n" for n in (0, 2, 3, 6)), ""),
    ],
)  # fmt: skip
def test_times_as_people_save_them(saved, content, place):
    assert Trace(f"times:{saved(content)}{place}").gaps.tolist() == [2, 1, 3]


@pytest.mark.filterwarnings("ignore:.*too few digits")
@pytest.mark.parametrize("slot", ["0.1", "0.003", "0.07", "2.5"])
@pytest.mark.parametrize("offset", [0, 10**10, 10**15], ids=["short", "long", "past a float"])
def test_slots_are_floors_in_exact_arithmetic(saved, slot, offset, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 64)
    ticks = np.sort(np.random.default_rng(0).integers(-3000, 9000, 700))
    written = [str(offset + Decimal(tick) / 100) for tick in ticks.tolist()]
    slots = sorted({Fraction(time) // Fraction(slot) for time in written})
    name = saved("\n".join(written))
    assert Trace(f"times:{name}@{slot}").gaps.tolist() == np.diff(slots).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "10011101",
        "1 0 0 1 1 1 0 1\n",
        "[1, 0, 0, 1, 1, 1, 0, 1]",
        "# link 7\n1001 11\n01\n",
        "slots\r\n100\r\n111\r\n01\r\n".encode("utf-16"),
        "\n".join("10011101"),
        "\n".join(f"{int(digit):.3e}" for digit in "10011101"),
        "slot;ok\n" + "".join(f"{i};{digit},0\n" for i, digit in enumerate("10011101")),
        "at,ok\n" + "".join(f"{i},{digit == '1'}\n" for i, digit in enumerate("10011101")),
    ],
)
def test_outcomes_as_people_save_them(saved, content):
    assert Trace(f"received:{saved(content)}").times.tolist() == [1, 4, 5, 6, 8]
    assert Trace("lost:log.csv#2" if "ok" in str(content) else "lost:log.csv").slots == 7


def test_one_very_long_run(saved):
    name = saved("Link 7\n" + "100" * 100_000)
    assert Problem(gaps=f"received:{name}").gaps == "pmf:3=1.0"
    with pytest.raises(InputError, match="received:"):
        Problem(gaps=f"file:{name}")


@pytest.mark.parametrize("read", [lambda name: Trace(f"received:{name}"), fit_source])
def test_an_empty_line_among_slots_warns(saved, read, recwarn):
    read(saved("1\n0\n1\n1\n\n\n"))
    read(saved("1\n\n0\n\n1\n\n1\n\n"))
    assert not recwarn
    with pytest.warns(ProblemWarning, match="line 3: an empty line"):
        read(saved("1\n0\n\n1\n1\n"))


def test_runs_that_may_have_lost_their_zeros_warn(saved):
    with pytest.warns(ProblemWarning, match="leading zeros"):
        Trace("received:" + saved("1001\n11\n1101\n"))


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        ("time\n1\n\n5\n4\n", "times:{}", "line 5: '4' goes backwards, after '5'"),
        ("0.5\n0.4\n3\n", "times:{}", "line 2: '0.4' goes backwards"),
        ("1\n2\n3\n4\n3\n", "times:{}", "line 5: '3' goes backwards"),  # between two blocks
        ("time\n1\nNaN\n4\n", "times:{}", "line 3: 'NaN' is not a number"),
        ("time\nsoon\n1\n4\n", "times:{}", "line 2: 'soon' is not a number"),
        ("link,time\nup,\nup,1\nup,4\n", "times:{}", "line 2: .* has no time"),
        ("1\n1,500\n2000\n", "times:{}#1", "line 2"),
        ("time\n5\n1,500\n1,000,000\n", "times:{}", "line 3: '1,500' may hold thousands"),
        ("1\n1e400\n", "times:{}", "line 2: '1e400' is too many slots"),
        ("01/02/2025 08:00\n02/02/2025 08:00\n", "times:{}", "line 1: .* ISO date"),
        ("12:30\n12:45\n", "times:{}", "line 1: .* only one way"),
        ("2025-03-01T08:00Z\n2025-03-01T09:00\n", "times:{}", "line 2: .* without a time zone"),
        (UPLINKS, "times:{}", "unclear which .* '#COLUMN'"),
        (UPLINKS, "times:{}#tim", "did you mean 'time'"),
        (CAPTURE, "times:{}", "one slot of 1"),
        (CAPTURE, "times:{}@3ms", "slot length is '3ms'"),
        (CAPTURE, "times:{}@0", "slot length is '0'"),
        ("gap\n1\n2\n5\n", "times:{}", "write file:"),
        ("ok\n1\n0\n2\n1\n", "received:{}", "line 4: '2' is neither 0 nor 1"),
        ("ok\n1\n0\n10\n1\n", "received:{}", "line 4: '10' is neither 0 nor 1"),
        ("1001 1101\n10x1 0000\n", "received:{}", "line 2: 'x' is neither"),
        ("slot,ok\n1,1\n2,\n3,1\n", "received:{}", "line 3: .* has no 0 or 1"),
        ("lost\n1\n0\n1\n", "received:{}", "write lost:"),
        ("a,b\n1,0\n1,1\n", "received:{}", "unclear which"),
        ("0001\n0000\n", "received:{}", "1 of its 8 slots got through"),
    ],
)
def test_faults_name_the_cause_and_line(saved, content, form, message, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 4)
    with pytest.raises(InputError, match=message):
        Problem(gaps=form.format(saved(content)))


def test_names_may_hold_the_marks_of_a_form(saved):
    name = saved("rx@1,rx#2\n0,0\n2,4\n6,6\n", "run#3@home.csv")
    assert Trace(f"times:{name}#1@2").gaps.tolist() == [1, 2]
    assert Trace(f"times:{name}#rx#2").gaps.tolist() == [4, 2]
    assert Trace("times:" + saved("0\n4\n", "link@2")).gaps.tolist() == [4]


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("0.5\n20\n0\n", ""),
        ("slot;importance\n1;0,5\n2;20\n3;0\n", ""),
        ("time,ok,score\n7,1,50%\n8,0,2e1\n9,1,0\n", "#score"),
    ],
)
def test_importance_in_a_file(saved, content, place):
    assert Trace([3], saved(content) + place).values.tolist() == [0.5, 20, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("v\n1\n-2\n", "line 3: '-2' is not an importance"),
        ("v\n1\nnan\n", "line 3: 'nan' is not an importance"),
        ("v\n1\nhigh\n", "line 3: 'high' is not a number"),
        ("a,b\n1,2\n3,4\n", "unclear which"),
    ],
)
def test_faulty_importance(saved, content, message):
    with pytest.raises(InputError, match=message):
        fit_source(saved(content))


PIECES = [
    *"0123456789,;.\t \"#%-+e:|'\r\x00é²٣", *["\n"] * 8, "1\n", "0\n",
    "gap", "time", "ok", "count", "nan", "inf",
    "1e999", "1e99999999999999999999", "2025-03-01", "T08:00:00", "Z", "1,500", "true",
]  # fmt: skip
FILES = st.binary(max_size=40) | st.builds(
    lambda pieces, encoding: "".join(pieces).encode(encoding),
    st.lists(st.sampled_from(PIECES), max_size=25),
    st.sampled_from(["utf-8", "utf-16"]),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")
@settings(
    derandomize=True, deadline=None, max_examples=120, suppress_health_check=list(HealthCheck)
)
@given(FILES, st.sampled_from(["", "", "#1", "#2", "#time", "#1,2", "#"]))
def test_any_bytes_give_a_result_or_an_input_error(saved, content, column):
    place = saved(content) + column
    for form in ("file:{}", "times:{}", "times:{}@0.3", "received:{}", "lost:{}", "{}"):
        try:
            fields = fit_source(place).fields if form == "{}" else {"gaps": form.format(place)}
            problem = Problem(**fields, eta=1e100)
        except InputError:
            continue
        assert problem.mean_gap >= 1 - 1e-12
        assert Problem.from_dict(problem.to_dict()) == problem
