import numpy as np
import pytest

from agedist_env import InputError, Problem

pytestmark = pytest.mark.filterwarnings("ignore:the recorded gaps are not independent")

DRAWS = np.random.default_rng(0)
TIMES = np.cumsum(DRAWS.geometric(0.3, 400))


def lines(numbers, header=""):
    return header + "".join(f"{number}\n" for number in numbers)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (lines(TIMES), "times"),
        (lines(np.repeat(TIMES[:8], 90)), "times"),
        (lines(TIMES[::-1]), "times"),
        (lines(TIMES % 64 + 1), "times"),
        (lines(TIMES + DRAWS.integers(0, 4, 400)), "times"),
        (lines(n + 5000 * (n % 2) - n // 2 for n in range(1, 41)), "times"),
        (lines([1740816000, 1740816003]), "times"),
        (lines([0.1, 0.25, 0.7]), "times"),
        (lines(TIMES, "Ankunft\n"), "times"),
        (lines([9, 3, 7], "fCnt\n"), "times"),
        (lines([9, 3, 7], "interval_start\n"), "times"),
        ("slot,count\n1,4\n2,0\n3,7\n", "times"),
        (lines([66, 1200, 66, 590, 66]), "packet sizes"),
        (lines([1448, 310, 1448, 95, 812]), "packet sizes"),
        (lines([9, 3, 7], "packetSize\n"), "packet sizes"),
        ("bytes,count\n66,10\n1500,3\n", "packet sizes"),
        (lines([17, 15, 17], "RSSI (dBm)\n"), "signal strengths"),
        (lines([17, 15, 17], "# snr\n"), "signal strengths"),
        (lines([-71, -80, -75]), "signal strengths"),
        (lines([1, 0, 1, 1]), "a 0 or 1"),
        (lines([1, 1, 1], "ok\n"), "a 0 or 1"),
        (lines([110, 101, 11]), "a 0 or 1"),
        (lines([1000, 1000]), "a 0 or 1"),
        ("seq,Pegel\n2,17\n4,15\n5,17\n", "another measurement"),
        ("08:00:01,17\n08:00:03,15\n08:00:04,17\n", "another measurement"),
    ],
)
def test_other_columns_are_not_taken_for_gaps(saved, content, kind):
    with pytest.raises(InputError, match=f"may hold {kind}.*(times|received):.* write file:log"):
        Problem(gaps=f"file:{saved(content)}")


def test_the_forms_in_a_refusal_work(saved):
    name = saved("seq,rssi\n2,17\n4,15\n5,17\n9,15\n")
    with pytest.raises(InputError, match=r"write times:log.csv#seq, .* file:log.csv#rssi$"):
        Problem(gaps=f"file:{name}")
    assert Problem(gaps=f"file:{name}#rssi").mean_gap == 16
    assert Problem(gaps=f"file:{saved(lines(TIMES))}#1").mean_gap == pytest.approx(TIMES.mean())


@pytest.mark.parametrize(
    ("gaps", "header"),
    [
        ([1, 10, 1, 100, 1], ""),
        ([1, 1, 1], ""),
        ([2, 5], ""),
        ([100, 100], ""),
        ([1, 2, 2, 5, 9], "gap\n"),
        ([1, 2, 2, 5, 9], "# gaps\n"),
        ([3, 1, 4], "slots\n"),
        ([3, 1, 4], "slots between frames\n"),
        ([3, 1, 4], "# measured each time slot\n"),
    ],
)
def test_ordinary_gap_files_are_read(saved, gaps, header):
    assert Problem(gaps=f"file:{saved(lines(gaps, header))}") == Problem(gaps=gaps)


@pytest.mark.slow
def test_independent_gaps_are_hardly_ever_refused(saved):
    draws, refused = np.random.default_rng(1), 0
    for count in [12, 30, 200] * 20:
        for gaps in (
            draws.geometric(0.2, count),
            draws.geometric(0.002, count),
            draws.poisson(60, count),
        ):
            try:
                Problem(gaps=f"file:{saved(lines(gaps))}")
            except InputError:
                refused += 1
    assert refused <= 1


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("link,gap\nup,\nup,6\nup,2\n", 2),
        ("link,gap\nfirst,\nup,6\ndown,2\n", 2),
        ("link,Abstand\nfirst,\nup,6\ndown,2\n", 2),
        ("link,gap\nup,missing\nup,6\nup,2\n", 2),
        ("gap\n?\n6\n2\n", 2),
        ("up,\nup,6\nup,2\n", 1),
    ],
)
def test_a_missing_first_gap_is_no_heading(saved, content, line):
    with pytest.raises(
        InputError, match=f"line {line}: .*(has no interspeaking time|is not a number)"
    ):
        Problem(gaps=f"file:{saved(content)}")
