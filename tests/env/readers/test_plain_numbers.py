"""Numbers that are more than they seem: a clock's digits, a counter's turns, marks of a loss."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from agedist_env import InputError, Trace


def arrivals(count, chance=0.3, seed=0):
    return np.cumsum(np.random.default_rng(seed).geometric(chance, count))


def clock(seconds, form, hour, minute):
    start = datetime(2025, 3, 13, hour, minute)
    return [(start + timedelta(seconds=int(second))).strftime(form) for second in seconds]


@pytest.fixture
def read(saved):
    """Gives the interspeaking times in some lines, and all the warnings as one text."""

    def gaps_and_warnings(rows, suffix=""):
        name = saved("".join(f"{row}\n" for row in rows))
        with warnings.catch_warnings(record=True, action="always") as caught:
            gaps = Trace(f"times:{name}{suffix}").gaps.tolist()
        return gaps, "\n".join(str(warning.message) for warning in caught)

    return gaps_and_warnings


@pytest.mark.parametrize("form", ["%H%M%S", "%H%M%S.00"])
@pytest.mark.parametrize("hour", [9, 10, 23])
@pytest.mark.parametrize("spelled", [str, float])
def test_a_clock_without_colons_that_passes_the_hour_is_read(read, form, hour, spelled):
    times = arrivals(300)
    cells = map(spelled, clock(times, form, hour, 55))
    assert read(["time", *cells]) == (np.diff(times).tolist(), "")


@pytest.mark.parametrize(
    ("form", "unit", "hour"),
    [
        ("%H%M%S.00", 1, 10),
        ("%H%M%S", 1, 0),
        ("%H%M%S250", 1, 10),
        ("%M%S", 1, 10),
        ("%H%M", 60, 1),
        ("%H%M%S", 60, 1),
        ("%y%m%d%H%M%S", 15, 10),
    ],
)
def test_other_digits_of_a_clock_get_a_warning(read, form, unit, hour):
    assert "digits of a clock" in read(clock(unit * arrivals(200), form, hour, 5))[1]


@pytest.mark.parametrize("tick", [1, 10, 20, 25, 50, 100, 1000])
def test_plain_ticks_are_no_clock(read, tick):
    times = 100_000 + tick * arrivals(30)
    assert read(times) == (np.diff(times).tolist(), "")


def test_a_link_that_rests_40_slots_in_100_is_not_read_as_a_clock(read):
    times = 100_000 + arrivals(4000)
    times = times[times % 100 < 60]
    assert read(times) == (np.diff(times).tolist(), "")


@pytest.mark.parametrize("modulus", [100, 250, 255, 360, 1000, 4000])
@pytest.mark.parametrize("first", [0, 1])
def test_a_counter_is_counted_on_by_its_own_modulus(read, modulus, first):
    times = arrivals(9000, 0.9)
    gaps, warning = read(["seq", *(first + times % modulus)])
    assert gaps == np.diff(times).tolist()
    assert f"modulo {modulus:,}," in warning


def test_one_turn_of_1000_is_not_one_of_1024(read):
    times = 500 + arrivals(300)
    assert read(times % 1000)[0] == np.diff(times).tolist()
    assert read(times[::-1] % 1000)[0] == np.diff(times).tolist()


@pytest.mark.parametrize(("modulus", "tick"), [(256, 1), (1024, 1), (4096, 16), (65536, 160)])
def test_a_binary_counter_gets_no_warning(read, modulus, tick):
    times = tick * arrivals(2000)
    assert read(["seq", *(times % modulus)]) == (np.diff(times).tolist(), "")


def test_a_modulus_that_the_file_leaves_open_gets_a_warning(read):
    assert "250 fits too" in read([220, 221, 229, 230, 233, 240, 241, 243, 246, 249, 0, 2, 5])[1]


def test_restarts_at_different_counts_are_refused(read):
    with pytest.raises(InputError, match="restarts"):
        read(["seq", *range(700), *range(300), *range(520)])


@pytest.mark.parametrize(
    ("header", "row", "good", "bad", "is_even"),
    [
        ("", "rx seq={} crc={} rssi=-70", 1, 0, True),
        ("", "rx seq={} crc={} rssi=-70", 0, 1, False),
        ("", "rx seq={} flag={} rssi=-70", 1, 0, True),
        ("", "rx seq={} rtt={} ttl=64", 1.5, -1, False),
        ("seq,rtt", "{},{}", 1.5, -1, True),
        ("seq,rtt_ms", "{},{}", 1.5, "", False),
        ("seq,latency", "{},{}", 12, 9999, False),
        ("seq,rssi", "{},{}", -70, -999, True),
        ("seq,valid", "{},{}", "True", "False", False),
    ],
)
def test_a_log_of_every_attempt_gets_a_warning(read, header, row, good, bad, is_even):
    attempts = np.arange(500, 560) if is_even else arrivals(60)
    rows = [row.format(n, bad if i % 3 else good) for i, n in enumerate(attempts)]
    assert "keep only the rows that got through" in read([header, *rows], "#seq")[1]
    assert read([header, *rows[::3]], "#seq") == (np.diff(attempts[::3]).tolist(), "")


def test_a_checksum_or_a_channel_is_no_mark_of_loss(read):
    rows = [f"rx seq={n} crc={n * 7919 % 65536} channel={n % 2}" for n in arrivals(60)]
    assert read(rows, "#seq") == (np.diff(arrivals(60)).tolist(), "")
