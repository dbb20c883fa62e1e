"""Logs of other tools and languages: their failures, clocks, year ends and late rows."""

import re
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from agedist_env import InputError, ProblemWarning, Trace
from agedist_env.readers.columns import tables

FILES = Path(__file__).parent / "files"


def read(form):
    """The interspeaking times, and all the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        gaps = Trace(form).gaps.tolist()
    return gaps, "\n".join(str(warning.message) for warning in caught)


def lines(cells):
    return "".join(f"{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("place", "gaps", "warning"),
    [
        ("ping-filtered.txt#icmp_seq", [1, 3, 1, 2, 1, 3], ".*skipped 5 lines.*"),
        ("minutes-then-hours.txt#1", [3, 4, 1], ""),
        ("minutes-seconds.txt#1", [2, 53, 3], ""),
        ("syslog-repeated.txt#1", [2, 30, 3, 1], ".*line 3, .*repeated 30 times.*write each"),
        ("am-pm.txt#1", [2, 3, 1], ""),
        ("syslog-new-year.txt#1", [2, 3, 1], ""),
        ("dotted-stamps.csv#Timestamp", [1, 3, 2], ""),
        ("ping-late-reply.txt#icmp_seq", [1, 1, 1, 2, 1, 2], ".*1 row out of order.*"),
    ],
)
def test_sample_files(place, gaps, warning):
    found, said = read(f"times:{FILES / place}")
    assert found == gaps
    assert re.fullmatch(warning, said)


REPLY = "64 bytes from 192.0.2.7: icmp_seq={n} ttl=61 time=2{n}.1 ms"
STAMP = "[{unix}.5] "
PINGS = {  # a reply, a failure, and the column
    "filtered": (REPLY, "From 192.0.2.1 icmp_seq={n} Packet filtered", "#icmp_seq"),
    "no column": (REPLY, "From gw.example (192.0.2.1) icmp_seq={n} Source Route Failed", ""),
    "own field": (REPLY, "From 192.0.2.1 icmp_seq={n} Frag needed (mtu = 1400)", "#icmp_seq"),
    "with a size": (REPLY, "92 bytes from 192.0.2.1: icmp_seq={n} Source Quench", "#icmp_seq"),
    "stamped": (STAMP + REPLY, STAMP + "From 192.0.2.1 icmp_seq={n} Packet filtered", "#1"),
    "BSD": (REPLY, "Request timeout for icmp_seq {n}\nping: sendto: Host is down", "#icmp_seq"),
    "busybox": (
        "{clock} 64 bytes from 192.0.2.7: seq={n} ttl=61 time=2.1 ms",
        "{clock} ping: sendto: Operation not permitted",
        "#1",
    ),
    "German": (
        "64 Bytes von 192.0.2.7: icmp_seq={n} ttl=61 Zeit=22,1 ms",
        "Von 192.0.2.1 icmp_seq={n} Zielhost nicht erreichbar",
        "#icmp_seq",
    ),
    "French": (
        "64 octets de 192.0.2.7 : icmp_seq={n} ttl=61 temps=22.1 ms",
        "De 192.0.2.1 icmp_seq={n} Hôte de destination injoignable",
        "#icmp_seq",
    ),
    "Japanese": (
        "64 バイト応答 送信元 192.0.2.7: icmp_seq={n} ttl=61 時間=22.1ミリ秒",
        "送信元 192.0.2.1 icmp_seq={n} 宛先ホストに到達不可能です",
        "#icmp_seq",
    ),
    "Windows": (
        "3/25/2025 {clock} AM - Reply from 192.0.2.7: bytes=32 time<1ms TTL=117",
        "3/25/2025 {clock} AM - Reply from 192.0.2.1: TTL expired in transit.",
        "#1",
    ),
    "German Windows": (
        "25.03.2025 {clock},25 Antwort von 192.0.2.7: Bytes=32 Zeit=14ms TTL=117",
        "25.03.2025 {clock},25 Zeitüberschreitung der Anforderung.",
        "#1",
    ),
    "after a tab": ("{clock}\t" + REPLY, "{clock}\tFrom 192.0.2.1 icmp_seq={n} Filtered", "#1"),
    "fping": (
        STAMP + "192.0.2.7 : [{n}], 64 bytes, 0.05 ms (0.05 avg, 0% loss)",
        STAMP + "192.0.2.7 : [{n}], timed out (0.05 avg, 50% loss)",
        "#1",
    ),
    "JSON": ('{{"seq": {n}, "rtt": 4.5, "ttl": 3}}', '{{"seq": {n}, "rtt": null}}', "#seq"),
}


def ping_log(reply, failure, arrived):
    start = datetime(2025, 3, 25, 8)
    return lines(
        (reply if ok else failure).format(
            n=n, unix=1_700_000_000 + n, clock=(start + timedelta(seconds=n)).time()
        )
        for n, ok in enumerate(arrived, 1)
    )


@pytest.mark.parametrize("share", [1, 0.8, 0.3])
@pytest.mark.parametrize("name", PINGS)
def test_failures_are_no_deliveries(saved, name, share):
    reply, failure, column = PINGS[name]
    arrived = np.random.default_rng(1).random(40) < share
    gaps, said = read(f"times:{saved(ping_log(reply, failure, arrived))}{column}")
    assert gaps == np.diff(np.flatnonzero(arrived)).tolist()
    assert re.fullmatch("" if share == 1 else ".*skipped .* of another kind.*", said)


@pytest.mark.parametrize("name", ["filtered", "stamped", "German"])
def test_a_log_may_start_with_a_long_outage(saved, name):
    reply, failure, column = PINGS[name]
    content = ping_log(reply, failure, [0] * 600 + [1, 0, 1, 1])
    assert read(f"times:{saved(content)}{column}")[0] == [2, 1]


@pytest.mark.parametrize("name", ["filtered", "stamped", "French"])
def test_a_log_of_nothing_but_failures_is_questioned(saved, name):
    reply, failure, column = PINGS[name]
    assert (
        "no slot is missing" in read(f"times:{saved(ping_log(reply, failure, [0] * 9))}{column}")[1]
    )


def test_a_late_row_leaves_the_rest_of_the_reading_whole(saved, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 2)
    rows = [REPLY.format(n=n) for n in (1, 3, 2, 4, 5, 6, 8)]
    name = saved(lines([*rows[:-1], "From 192.0.2.1 icmp_seq=7 Packet filtered", rows[-1]]))
    with pytest.warns(ProblemWarning, match="out of order|skipped 1 line"):
        assert "7 rows from '1' to '8'; skipped 0 lines above them and 1 more" in repr(
            Trace(f"times:{name}#icmp_seq")
        )


def test_a_faulty_value_is_no_failure(saved):
    with pytest.raises(InputError, match="line 1: '12:30'"):
        Trace("times:" + saved("rx t=12:30 n=1\nrx t=13:00:02 n=1\nrx t=13:00:04 n=1\n") + "#t")


def test_a_duplicate_reply_changes_nothing(saved):
    replies = [REPLY.format(n=n) for n in (1, 3, 3, 4)]
    replies[2] += " (DUP!)"
    assert read(f"times:{saved(lines(replies))}#icmp_seq") == ([2, 1], "")


@pytest.mark.parametrize(
    ("usual", "other", "header"),
    [
        ("08:00:0% rx ok", "08:00:0% rx Fehler", ""),
        ("08:00:0% rx ok", "08:00:0% last message repeated 7 times", ""),
        ("08:00:0% rx n=1 crc=good", "08:00:0% rx n=1 crc=bad", ""),
        ("08:00:0% rx n=1 rssi=-70 snr=3", "08:00:0% rx n=1 rssi=-70", ""),
        ("00:0%.5\tID:1\tgot a reading", "00:0%.5\tID:1\tpas de réponse", ""),
        ("%,OK", "%,Zeitüberschreitung", "Zeit,Ergebnis\n"),
        ("%,Reply from 192.0.2.7", "%,Packet filtered", "time,message\n"),
        ("%,answered", "%,filtered", "time,status\n"),
    ],
)
def test_rows_that_only_their_words_tell_apart_are_shown(saved, usual, other, header):
    rows = [(other if n == 4 else usual).replace("%", str(n)) for n in (1, 3, 4, 7)]
    gaps, said = read(f"times:{saved(header + lines(rows))}#1")
    assert gaps == [2, 1, 3]
    assert "worded differently" in said


@pytest.mark.parametrize(
    "message",
    [
        "rx from node{n} 2001:db8::{n}",
        "can0 [3] {byte} 0{n} 8B 17",
        "GET /{byte}/x{n}.html",
        "pm={n}",
        "pm-utils: up",
    ],
)
def test_data_in_a_line_is_no_wording(saved, message):
    rows = zip((1, 3, 4, 7), ("FF", "0A", "DE", "17"), strict=True)
    content = lines(f"08:00:0{n} " + message.format(n=n, byte=byte) for n, byte in rows)
    assert read(f"times:{saved(content)}#1") == ([2, 1, 3], "")


SURROUNDINGS = ["{}", "{} rx ok", "[{}] rx ok seq=7", "{}\tID:2\trx ok", "{};-70", "*{}: rx ok"]
DATE_FORMS = [
    "%Y-%m-%d %I:%M:%S %p",
    "%d.%m.%Y %H.%M.%S",
    "%Y.%m.%d_%H.%M.%S",
    "%Y_%m_%d_%H_%M_%S",
    "%Y-%m-%d-%H.%M.%S.%f",
    "%Y-%m-%d_%H-%M-%S-250",
    "%Y-%m-%d_%Hh%Mm%Ss",
    "%Y:%m:%d %H:%M:%S",
    "%Y/%m/%d - %H:%M:%S",
    "%b %d %H:%M:%S",
    "%a %b %d %H:%M:%S",
    "%d %b %H:%M:%S",
    "%d.%m. %H:%M:%S",
    "%b/%d %H:%M:%S",
    "%m-%d %H:%M:%S.%f",
    "%I:%M:%S %p",
    "%H:%M:%S",
    "%M:%S.%f",
]


@pytest.mark.parametrize("form", DATE_FORMS)
def test_clocks_pass_the_end_of_the_year(saved, form):
    times = [datetime(2023, 12, 31, 23, 59, 56) + timedelta(seconds=n) for n in (1, 3, 4, 7)]
    for around in SURROUNDINGS:
        for am, pm in [("AM", "PM"), ("am", "pm"), ("a. m.", "p.m.")][: 3 if "%p" in form else 1]:
            stamps = [time.strftime(form).replace("AM", am).replace("PM", pm) for time in times]
            for rows in (stamps, stamps[::-1]):
                name = saved(lines(map(around.format, rows)))
                assert read(f"times:{name}#1") == ([2, 1, 3], ""), (around, rows)


@pytest.mark.parametrize("around", SURROUNDINGS)
@pytest.mark.parametrize(
    ("stamps", "gaps"),
    [
        ("57.25|59.25|1:00.25|1:03.25", [2, 1, 3]),
        ("59:57|59:59|1:00:00|1:00:03", [2, 1, 3]),
        ("59:57.2|59:59.2|60:00.2|60:03.2", [2, 1, 3]),
        ("59:57:200|59:59:200|1:00:00:200|1:00:03:200", [2, 1, 3]),
        ("12:59:57|12:59:59|01:00:00|01:00:03", [2, 1, 3]),
        ("23:59:57|23:59:59|1d 00:00:00|1d 00:00:03", [2, 1, 3]),
        ("23:59:57|23:59:59|1-00:00:00|1.00:00:03", [2, 1, 3]),
        ("Feb 28 23:59:57|Feb 28 23:59:59|Feb 29 00:00:00|Feb 29 00:00:03", [2, 1, 3]),
        ("Feb 29 23:59:57|Feb 29 23:59:59|Mar  1 00:00:00", [2, 1]),
        ("Dec 31 23:59:59|Dec 31 23:59:59|Jan  1 00:00:02|Jan  1 00:00:02", [3]),
        ("Dec 20 08:00:00|Dec 21 08:00:00|Jan 10 08:00:00", [86400, 20 * 86400]),
        ("Dec 31 08:00:00|Jan 20 08:00:00|Feb 29 08:00:00", [20 * 86400, 40 * 86400]),
    ],
)
def test_clocks_that_change_their_shape(saved, around, stamps, gaps):
    name = saved(lines(map(around.format, stamps.split("|"))))
    assert read(f"times:{name}#1") == (gaps, "")


@pytest.mark.parametrize("around", SURROUNDINGS)
@pytest.mark.parametrize(
    ("stamps", "line"),
    [
        ("08:00|08:00:02|08:00:03|08:00:04", 1),
        ("Dez 31 23:59:57|Jan  1 00:00:00|Jan  1 00:00:03|Jan  1 00:00:04", 1),
        ("Apr 30 23:59:55|Apr 30 23:59:57|Apr 30 23:59:58|Mai  1 00:00:04", 4),
        ("23:59:55|23:59:57|23:59:58|1:00:00:04", 4),
        ("<1|3|4|7", 1),
    ],
)
def test_a_line_that_is_shaped_like_the_rows_is_never_a_title(saved, around, stamps, line):
    with pytest.raises(InputError, match=f"line {line}: "):
        Trace(f"times:{saved(lines(map(around.format, stamps.split('|'))))}#1")


@pytest.mark.parametrize(
    "title", ["Node 7 rx ok", "Started 07:59:00", "Link 7 on 2025-03-01, rx ok"]
)
@pytest.mark.parametrize("mark", " \t")
def test_titles_are_still_skipped(saved, title, mark):
    footer = ["4 packets rx ok"] if mark == " " else []
    content = lines([title, *(f"08:00:0{n}{mark}rx ok" for n in (1, 3, 4, 7)), *footer])
    assert read(f"times:{saved(content)}#1") == ([2, 1, 3], "")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("spell", [str, lambda n: (n + 65_500) % 2**16, lambda n: f"{n}.5"])
def test_late_rows_are_sorted(saved, seed, spell):
    draws = np.random.default_rng(seed)
    sent = np.cumsum(draws.geometric(0.7, 80))
    delays = np.where(draws.random(80) < 0.15, draws.uniform(2, 7, 80), 0)
    arrived = sent[np.argsort(sent + delays)].tolist()
    gaps, said = read(f"times:{saved(lines(map(spell, arrived)))}")
    assert gaps == np.diff(sent).tolist()
    assert "out of order" in said


@pytest.mark.parametrize(
    ("rows", "gaps"),
    [
        ([2, 1, 3, 5, 6], [1, 1, 2, 1]),
        ([1, 2, 3, 5, 7, 6], [1, 1, 2, 1, 1]),
        ([1, 2, 4, 2, 5, 7], [1, 2, 1, 2]),
        ([9, 7, 8, 4, 1], [3, 3, 1, 1]),
        ([252, 253, 0, 254, 255, 1, 3], [1, 1, 1, 1, 1, 2]),
        (["23:59:57", "00:00:00", "23:59:59", "00:00:03", "00:00:04"], [2, 1, 3, 1]),
        (["Dec 31 23:59:57", "Jan 1 00:00:00", "Dec 31 23:59:59", "Jan 1 00:00:03"], [2, 1, 3]),
    ],
)
def test_late_rows_at_the_edges(saved, rows, gaps):
    with pytest.warns(ProblemWarning, match="out of order"):
        assert Trace(f"times:{saved(lines(rows))}").gaps.tolist() == gaps


@pytest.mark.parametrize(
    "rows",
    [
        [*range(1, 100), *range(1, 300)],
        [*range(1, 100), 1, 2],
        [*range(500, 600), 1],
        [n + 0.5 for n in [*range(100), *np.arange(90.25, 200)]],
        [n + offset for n in range(50) for offset in (900, 5)],
        np.random.default_rng(0).geometric(0.2, 30).tolist(),
        ["Nov 1 08:00:00", "Nov 2 08:00:00", "Nov 3 08:00:00", "Jan 1 00:00:00"],
    ],
    ids=["restart", "at the end", "to before", "set back", "two counters", "gaps", "clock lost"],
)
def test_a_restart_is_no_late_row(saved, rows):
    with pytest.raises(InputError, match="where a clock or counter restarts"):
        Trace(f"times:{saved(lines(rows))}")
