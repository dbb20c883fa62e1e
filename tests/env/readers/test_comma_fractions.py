"""A comma before a fraction of a second is read whole, or refused for what it is."""

import pytest

from agedist_env import InputError, Trace

pytestmark = pytest.mark.filterwarnings("error::agedist_env.ProblemWarning")

SECOND = "2025-03-01T08:00:00"


def rows(template, milliseconds=(105, 125, 135, 165)):
    return "".join(template.replace("%", f"{count:03}") + "\n" for count in milliseconds)


@pytest.mark.parametrize("header", ["", "time\n"])
@pytest.mark.parametrize("second", [SECOND, "2025-03-01 08:00:00", "20250301T080000"])
@pytest.mark.parametrize("zone", ["000000+00:00", "Z", "-0500", "+01", " UTC", ""])
def test_a_column_of_times(saved, header, second, zone):
    name = saved(header + rows(f"{second},%{zone}", (85, 105, 115, 145)))
    assert Trace(f"times:{name}@0.01").gaps.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time\n" + rows(f"{SECOND},%"), ""),
        (rows(f'"{SECOND},%"'), ""),
        ("time,node\n" + rows(f"{SECOND},%Z,a"), "#time"),
        ("node,time\n" + rows(f"a,{SECOND},%+00:00"), "#time"),
        ("time;node\n" + rows(f"{SECOND},%Z;a"), "#time"),
        (rows(f"{SECOND},%+00:00 packet sent"), ""),
        (rows(f"{SECOND},% INFO packet sent"), ""),
    ],
)
def test_times_in_tables_and_logs(saved, text, column):
    assert Trace(f"times:{saved(text)}{column}@0.01").gaps.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    "text",
    [
        rows(f"{SECOND},%"),
        rows(f"{SECOND},%,a"),
        "time,node\n" + rows(f"{SECOND},%,a"),
        "node,time\n" + rows(f"a,{SECOND},%"),
    ],
)
def test_digits_that_may_be_the_next_cell_are_refused(saved, text):
    with pytest.raises(InputError, match="may start a fraction of a second or the next cell"):
        Trace(f"times:{saved(text)}@0.01")


@pytest.mark.parametrize("cell", ["125", "2025-03"])
def test_a_header_that_names_both_cells_keeps_them_apart(saved, cell):
    text = "time,batch\n" + "".join(f"2025-03-01T08:00:0{n},{cell}\n" for n in (1, 3, 4, 7))
    assert Trace(f"times:{saved(text)}#time@1").gaps.tolist() == [2, 1, 3]
