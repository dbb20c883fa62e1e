"""Files as ordinary tools write them: each is read rightly, or questioned with the fix."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from agedist_env import InputError, Problem, ProblemWarning, Trace, fit_source

pytestmark = pytest.mark.filterwarnings("error::agedist_env.ProblemWarning")

FILES = Path(__file__).parent / "files"
TICKS = (1, 3, 4, 7)  # whose differences are 2, 1, 3


def each(template, ticks=TICKS):
    return "".join(template.replace("%", str(tick)) + "\n" for tick in ticks)


def lines(cells):
    return "".join(f"{cell}\n" for cell in cells)


@pytest.fixture
def samples(monkeypatch):
    monkeypatch.chdir(FILES)


@pytest.mark.usefixtures("samples")
class TestSampleFiles:
    @pytest.mark.parametrize(
        ("form", "gaps"),
        [
            ("times:series.csv#2", [2, 3, 1, 4]),
            ("times:series.csv", [2, 3, 1, 4]),
            ("times:savetxt.txt@0.1", [1] * 7),
            ("times:jitter.csv@1+0.5", [1] * 5),
            ("times:compact.csv", [1] * 4),
            ("times:colon-milliseconds.csv@0.25", [1, 2, 3]),
            ("times:iso-basic.csv@0.25", [1, 3]),
            ("received:time-and-flag.csv#received", [2, 3]),
            ("times:counter-and-flag.csv#seq", [1, 5, 1, 4]),
            ("times:tshark.txt", [2, 3]),
            ("file:three.json#1", [2, 3, 5]),
            ("times:r-table.csv#date", [2, 3]),
            ("times:ping.txt#icmp_seq", [1, 3]),
            ("times:ping-stamped.txt#1", [1, 3]),
            ("times:tcpdump.txt#1", [1, 3]),
            ("times:candump.log#1", [1, 3]),
            ("times:newest-first.csv#time@600", [1, 2]),
            ("times:wrapping.csv", [2, 1, 3]),
        ],
    )
    def test_read(self, form, gaps):
        assert Trace(form).gaps.tolist() == gaps

    def test_importance(self):
        assert Trace([4], "series-importance.csv#2").values.tolist() == [20, 1, 1, 20]

    @pytest.mark.parametrize(
        ("form", "message"),
        [
            ("times:series-no-index.csv", "1,005 slots.* header that pandas writes"),
            ("times:jitter.csv", r"edges of the slots.* @1\+0.5,"),
        ],
    )
    def test_warned(self, form, message):
        with pytest.warns(ProblemWarning, match=message):
            Trace(form)

    @pytest.mark.parametrize(
        ("form", "message"),
        [
            ("times:rounded.csv@60000", "too few digits for slots of 60000"),
            ("file:three.json", "may hold times.* write file:three.json#1"),
            ("received:blanks.csv", "line 3: the cell is empty"),
            ("times:time-and-flag.csv", "write received:time-and-flag.csv#received"),
            ("received:counter-and-flag.csv", "write times:counter-and-flag.csv#seq"),
        ],
    )
    def test_refused(self, form, message):
        with pytest.raises(InputError, match=message):
            Trace(form)


PING_BANNER = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n"
PING_REPLY = "64 bytes from 192.0.2.1: icmp_seq=% ttl=64 time=1.% ms"
PING_END = (
    "\n--- 192.0.2.1 ping statistics ---\n7 packets transmitted, 4 received, 42% packet loss, "
    "time 6008ms\nrtt min/avg/max/mdev = 1.1/1.3/1.7/0.2 ms\n"
)
TCPDUMP_BANNER = (
    "tcpdump: verbose output suppressed, use -v[v]... for full protocol decode\n"
    "listening on eth0, link-type EN10MB (Ethernet), snapshot length 262144 bytes\n"
)
TCPDUMP = "IP 192.0.2.1.5000 > 192.0.2.2.5001: UDP, length 32"

TIMES = {
    "ping, whole": (PING_BANNER + each(PING_REPLY) + PING_END, "#icmp_seq"),
    "ping, no column": (PING_BANNER + each(PING_REPLY) + PING_END, ""),
    "ping -D, whole": (PING_BANNER + each("[170000000%.5] " + PING_REPLY) + PING_END, "#1"),
    "ping through ts": (
        "08:00:00 " + PING_BANNER + each("08:00:0% " + PING_REPLY) + "08:00:09 --- statistics ---",
        "#1",
    ),
    "tcpdump, whole": (TCPDUMP_BANNER + each("09:00:0%.5 " + TCPDUMP) + "4 packets captured", ""),
    "tcpdump -tt": (each("170000000%.500000 " + TCPDUMP), "#1"),
    "tcpdump -tttt": (each("2025-03-01 09:00:0%.500000 " + TCPDUMP), "#2"),
    "tshark's summary": (each("   1% %.000000000 192.0.2.1 → 192.0.2.2 UDP 74 Len=32"), "#2"),
    "Wireshark": ('"No.","Time","Info"\n' + each('"1%","%.000000","Seq=0 Len=32, ok"'), "#time"),
    "Python logging": (each("2025-03-01 08:00:00,%00 INFO root: got a packet"), "@0.1"),
    "logging in brackets": (each("[2025-03-01 08:00:00,%00][INFO] got it"), "#1@0.1"),
    "syslog": (each("Mar  1 08:00:0% gateway lora[812]: uplink of 12 bytes"), ""),
    "journalctl": (each("2025-03-01T08:00:0%+0100 gateway lora[812]: uplink"), ""),
    "in colour": (each("\x1b[32m[1%.5]\x1b[0m packet received"), "#1"),
    "harmless words": (each("08:00:0% rx done, no error, 0 lost, timeout=30"), ""),
    "an error log": (each("08:00:0% ERROR sensor woke up"), ""),
    "Python's default prefix": (each("INFO:root:2025-03-0% 08:00:00 rx done"), "@86400"),
    "Zephyr": (each("[00:00:00.123,%00] <inf> radio: rx done"), "#1@0.0001"),
    "ROS": (each("[INFO] [170000000%.500] [talker]: Publishing"), "#2"),
    "dmesg": (each("[   1%.123456] wlan0: beacon received"), "#1"),
    "logcat": (each("03-01 08:00:0%.123  812  812 I radio: packet"), ""),
    "Apache": (each('192.0.2.1 - - [01/Mar/2025:08:00:0% +0000] "GET / HTTP/1.1" 200 17'), ""),
    "logfmt": (each('time="2025-03-01T08:00:0%Z" level=info msg="rx done" lost=0'), "#time"),
    "fields with commas": (each("t=%.5,rssi=-70,snr=9"), "#t"),
    "a time, then fields": (each("12.5,seq=%,rssi=-70"), "#seq"),
    "serial monitor": (each("08:00:00.123 -> Packet: %, RSSI: -70"), "#packet"),
    "a word before it": (each("received packet % with RSSI -70"), "#packet"),
    "spaced fields": (each("rx seq = % rssi = -70"), "#seq"),
    "JSON lines": (each('{"time": %.5, "rssi": -70, "error": null}'), "#time"),
    "compact JSON lines": (each('{"at":"2025-03-01T08:00:0%Z","rssi":-70}'), ""),
    "candump -ta": (each(" (170000000%.500000)  can0  123   [2]  00 FF"), "#1"),
    "ns-2": (each("r %.84 2 3 cbr 210 ------- 0 0.0 3.1 225 610"), "#2"),
    "iperf 2": (
        "".join(f"202403010959{s},192.0.2.1,5001,0.0-1.0\n" for s in (57, 59))
        + "".join(f"202403011000{s},192.0.2.1,5001,0.0-1.0\n" for s in ("00", "03")),
        "#1",
    ),
    "compact, with milliseconds": (each("20240301095959%00"), "@0.1"),
    "compact days": (lines([20240228, 20240301, 20240302, 20240305]), "@86400"),
    "a file name's stamp": (each("20240301_08000%"), ""),
    "date": (each("Sat Mar  1 08:00:0% UTC 2025"), ""),
    "ctime": (each("Sat Mar  1 08:00:0% 2025"), ""),
    "HTTP": (each("Sat, 01 Mar 2025 08:00:0% GMT"), ""),
    "Kibana": ("time\n" + each('"Mar 1, 2025 @ 08:00:0%.000"'), ""),
    "MATLAB": ("Time,Level\n" + each("01-Mar-2025 08:00:0%,7"), "#time"),
    "Go": (each("2025-03-01 08:00:0%.5 +0100 CET"), ""),
    "summer time": (
        lines(f"2025-03-30 0{t}" for t in ("0:00 CET", "3:00 CEST", "4:00 CEST", "7:00 CEST")),
        "@3600",
    ),
    "12-hour clock": (
        lines(f"3/25/2025 {t}" for t in ("10:00 AM", "12:00 PM", "1:00 PM", "4:00 PM")),
        "@3600",
    ),
    "day first, seen late": (lines(f"{day}/03/2025" for day in (10, 12, 13, 16)), "@86400"),
    "dotted dates": (each("0%.03.2025 08:00"), "@86400"),
    "within one day": (each("01/02/2025 08:00:0%"), ""),
    "date and time apart": ("Datum;Zeit;Pegel\n" + each("25.03.2025;08:00:0%;-70,5"), ""),
    "time before date": ("time,date\n" + each("08:00:00,2025-03-0%"), "#time@86400"),
    "past midnight": (lines(["23:59:57", "23:59:59", "00:00:00", "00:00:03"]), ""),
    "pandas, time differences": (",0\n" + each("1%,0 days 00:00:0%.500000"), ""),
    "pandas, dates without an index": ("0\n" + each("2025-03-01 08:00:0%"), ""),
    "pandas, two columns": (",0,1\n" + each("1%,100%,66"), "#0"),
    "pandas, a named index": ("packet,0\n" + each("1,100%"), "#2"),
    "R, with spaces": ('"at" "level"\n' + each('"%" "2025-03-01 08:00:0%" 7'), "#at"),
    "a title, then words": ("Link 7\nnote at level\n" + each("up 08:00:0% 7"), "#at"),
    "R, one column": ('"x"\n' + each('"1%" %'), "#x"),
    "R, without quotes": ("time level\n1 11 7\n2 13 7\n3 14 7\n4 17 7\n", "#time"),
    "R's write.csv": ('"","x"\n' + each('"1%",%'), ""),
    "a JSON list of dates": (str([f"2025-03-01 08:00:0{tick}" for tick in TICKS]), ""),
    "a printed array": ("[1. 3. 4.\n 7.]\n", ""),
    "one row": ("1,3,4,7\n", ""),
    "8 bits": (lines([252, 254, 255, 2]), ""),
    "signed 16 bits": (lines([32765, 32767, -32768, -32765]), ""),
    "32 bits of microseconds": (lines((2**32 + 1000 * t - 3500) % 2**32 for t in TICKS), "@1000"),
    "wrapping, newest first": (lines([3, 0, 65535, 65533]), ""),
}


@pytest.mark.parametrize("name", TIMES)
def test_times_from_other_tools(saved, name):
    content, place = TIMES[name]
    assert Trace(f"times:{saved(content)}{place}").gaps.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    "failure",
    [
        "From 192.0.2.9 icmp_seq=% Destination Host Unreachable",
        "Request timeout for icmp_seq %",
        "no answer yet for icmp_seq=%",
    ],
)
def test_lines_that_report_a_loss_are_no_speaking_times(saved, failure):
    content = "".join(each(PING_REPLY if n in (1, 3, 7) else failure, [n]) for n in range(1, 8))
    with pytest.warns(ProblemWarning, match="skipped 4 lines .* such as line 2"):
        assert Trace(f"times:{saved(content)}#icmp_seq").gaps.tolist() == [2, 4]


def test_every_reader_takes_a_log(saved):
    rows = zip("10011", (3, 1, 4, 1, 5), strict=True)
    name = saved(lines(f"rx ok={ok} gap={n} score={n / 2}" for ok, n in rows))
    assert Trace(f"received:{name}").times.tolist() == [1, 4, 5]
    trace = Trace(f"file:{name}#gap")
    assert trace.gaps.tolist() == [3, 1, 4, 1, 5]
    assert Trace([5], name).values.tolist() == [1.5, 0.5, 2, 0.5, 2.5]


@pytest.mark.parametrize(
    ("content", "form", "gaps"),
    [
        ("0\n3\n1\n4\n", "file:{}", [3, 1, 4]),
        (",0\n0,3\n1,1\n2,4\n", "file:{}", [3, 1, 4]),
        ("[\n  3,\n  1,\n  4\n]\n", "file:{}", [3, 1, 4]),
        ("time,gap\n18,4\n14,1\n13,3\n", "file:{}", [3, 1, 4]),
        ("0\nTrue\nFalse\nTrue\nFalse\n", "lost:{}", [2]),
        (",0\n0,1\n1,0\n2,1\n3,0\n", "lost:{}", [2]),
        ("[true, false, false, true, true]", "received:{}", [3, 1]),
        ("slot,ok,note\n-,,\n1,1,a\n2,0,b\n3,1,c\n", "received:{}", [2]),
        ("seq,ok\n5,1\n4,1\n3,0\n2,0\n1,1\n", "received:{}", [3, 1]),
    ],
)
def test_other_forms_from_other_tools(saved, content, form, gaps):
    assert Trace(form.format(saved(content))).gaps.tolist() == gaps


@pytest.mark.parametrize("header", ["gap,count", ",count", "gap,proportion"])
def test_value_counts_in_a_file(saved, header):
    assert Problem(gaps=f"file:{saved(header + chr(10) + each('%,%', (3, 1)))}").mean_gap == 2.5


@pytest.mark.parametrize("spell", ["{:.18e}".format, repr, "{:.17g}".format])
@pytest.mark.parametrize(("start", "slot"), [(0, 0.1), (1.7e9, 0.001), (1.7e9, 1e-6), (5, 0.03)])
def test_floats_in_full_land_on_their_edges(saved, spell, start, slot):
    ticks = round(start / slot) + np.cumsum(np.random.default_rng(0).geometric(0.5, 200))
    times = ticks / 1e6 if slot == 1e-6 else ticks * slot
    name = saved(lines(map(spell, times.tolist())))
    assert Trace(f"times:{name}@{slot}").gaps.tolist() == np.diff(ticks).tolist()


def test_the_fix_for_jitter_gives_the_true_slots(saved):
    draws = np.random.default_rng(0)
    ticks = np.cumsum(draws.geometric(0.7, 300))
    name = saved(lines(np.round(0.02 * (ticks + draws.normal(0, 0.08, 300)), 6)))
    with pytest.warns(ProblemWarning, match="edges") as caught:
        Trace(f"times:{name}@0.02")
    fix = re.search(r"with (@\S+),", str(caught[0].message))[1]
    assert Trace(f"times:{name}{fix}").gaps.tolist() == np.diff(ticks).tolist()


def test_ordinary_recordings_are_hardly_ever_questioned(recwarn):
    draws = np.random.default_rng(0)
    for count in [12, 50, 400] * 20:
        Trace(np.cumsum(draws.exponential(3, count)).round(4), slot=1)
        Trace(5000 + np.cumsum(draws.geometric(0.3, count)), slot=1)
    assert len(recwarn) <= 2


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        ("0,1\n1005,66\n1007,66\n1008,66\n1011,66\n", "times:{}#1", "header that pandas"),
        (lines([1, 3, 4, 7, 900]), "times:{}", "the last interspeaking time is 893"),
        (lines([1, 3, 1700000000, 1700000002]), "times:{}", "if the clock was set"),
        (lines([1700000000, 2, 1, 3]), "file:{}#1", "the first interspeaking time"),
        (each("170000000%"), "times:{}@0.1", "too few digits for slots of 0.1"),
        (each("2025-03-01 08:0%"), "times:{}", "only to 60"),
        (each("170000%0000000", (1, 1, 2, 2, 4)), "times:{}@60", "many times repeat"),
        (lines([95856, 95858, 95859, 95900]), "times:{}", "digits of a clock"),
        (lines([45741.33, 45741.34, 45741.58, 45742.4]), "times:{}", "may count days"),
        ("time,status\n1,1\n2,0\n3,1\n", "times:{}", "often 0 or empty"),
        ("0\n3.0\n5.0\n9.0\n", "times:{}", "header that pandas"),
        ("0\n9\n11\n12\n15\n", "times:{}", "header that pandas"),
        (lines([20240228, 20240301]), "times:{}", "look like dates.* @86400"),
        (lines(f"{n * 1.01 + n % 2 / 50:.3f}" for n in range(250)), "times:{}", "drifts"),
        ("time,ok\n1,1\n2,0\n4,1\n", "times:{}#time", "write received:log.csv#ok"),
        ("time,packets\n1,4\n2,0\n3,7\n", "times:{}", "often 0 or empty"),
        ("seq,rtt\n1,4.5\n2,\n3,7.5\n", "times:{}", "often 0 or empty"),
        (",0\n0,1005\n1,1007\n2,1010\n", "times:{}#1", "only numbers the rows"),
        ('time\n1\n""\n4\n', "times:{}", "line 3: an empty line"),
        ("seq,ok\n1,1\n2,0\n7,1\n8,1\n", "received:{}", "uneven steps"),
        ("seq,ok\n" + each("%0,1\n%5,0", [*range(1, 300), 309]), "received:{}", "uneven steps"),
        ("0\n1.0\n0.0\n0.0\n", "lost:{}", "header that pandas"),
        ("0\n20\n1\n1\n20\n", "{}", "header that pandas"),
        ("0,1\n7,20\n3,1\n", "{}#2", "header that pandas"),
        (",0\n0,20\n1,1\n2,1\n", "{}#1", "only numbers the rows"),
        ("time,value\n08:00:01,3\n08:00:02,1\n08:00:09,2\n", "{}", "uneven steps"),
    ],
)
def test_doubtful_readings_warn(saved, content, form, message):
    read = Trace if ":" in form else fit_source
    with pytest.warns(ProblemWarning, match=message):
        read(form.format(saved(content)))


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        (each("2025-03-01 08:00:0%:5"), "times:{}", "line 1: .* one way"),
        (each("2025-03-01 25:00:0%"), "times:{}", "line 1: .* one way"),
        ("time\n" + each("2025-03-01 08:00:0%x"), "times:{}", "line 2: .* one way"),
        (each("01/03/25 08:00:0% rx done"), "times:{}", "line 1: .* one way"),
        (each("1. März 2025 08:00:0% rx done"), "times:{}", "date that ends in '2025'"),
        (lines(["13/01/2025", "01/14/2025"]), "times:{}", "line 2: .* one way"),
        (lines(["Feb 28 08:00:00", "Feb 30 08:00:00"]), "times:{}", "line 2: .* one way"),
        (each("10_3%"), "times:{}", "not a number|no numbers"),
        (each(PING_REPLY), "times:{}#time", "'1.1 ms' is not a number"),
        (each("rx seq=% ttl=3", (1, "x", 3)), "times:{}#seq", "line 2: 'x' is not a number"),
        (each("[17%.5] " + PING_REPLY), "times:{}", r"unclear .* 1 \('171.5'\), .*'icmp_seq'"),
        (lines([40000, 40002, 40003, 0, 1]), "times:{}", "line 4: '0' goes backwards"),
        (lines([9, 7, 1, 80, 4]), "times:{}", "line 4: '80' goes forwards"),
        (lines([999998, 999999, "1e+06", "1e+06", "1.00001e+06"]), "times:{}", "too few digits"),
        ("time,status\n1,ok\n2,timeout\n4,ok\n", "times:{}", "holds 'timeout'"),
        ("time,lost\n" + each("%,0", range(600)) + "600,1\n", "times:{}", "write lost:"),
        ("1\t1 marzo 08h00\n2\t1 marzo 08h03\n3\t1 marzo 08h04\n", "times:{}", "numbers the rows"),
        ("time,ok\n" + each("08:00:0%,true"), "received:{}", "write times:log.csv#time"),
        ('score\n""\n1\n2\n', "{}", "line 2: the cell is empty"),
        ('["many", 3, 4]', "file:{}", 'entry 1: "many" is no interspeaking time'),
        ("Infinity\n3\n4\n", "file:{}", "line 1: 'Infinity'"),
        ("t=1 ok=1\nt=2 ok=0\nt=4 ok=1\n", "times:{}", "write received:log.csv#ok"),
        (each("rx t=%,5x n=2"), "times:{}#t", "line 1: '1,5x' is not a number"),
        (each("1e-9999999999999999999999%"), "times:{}", "line 1: .* is not a number"),
        ("[3, null, 4]", "file:{}", "entry 2: 'null' is not a number"),
    ],
)
def test_doubtful_readings_are_refused(saved, content, form, message):
    read = Trace if ":" in form else fit_source
    with pytest.raises(InputError, match=message):
        read(form.format(saved(content)))


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


TEXT = ("time\n" + lines(TICKS)).encode()
STORED = {
    "gzip": (gzip.compress(TEXT), ""),
    "gzip of UTF-16": (gzip.compress(TEXT.decode().encode("utf-16")), ""),
    "bzip2": (bz2.compress(TEXT), ""),
    "xz": (lzma.compress(TEXT), ""),
    "zip": (zipped({"log.csv": TEXT}), ""),
    "integers from 0": (npy(np.array(TICKS) - 1), ""),
    "floats": (npy(np.array(TICKS) * 0.1), "@0.1"),
    "float32": (npy((np.array(TICKS) / 10).astype(np.float32)), "@0.1"),
    "dates": (npy(np.array(TICKS).astype("datetime64[m]")), "@60"),
    "two columns": (npy(np.array([[5, 6, 2, 9], TICKS]).T), "#2"),
    "named fields": (npy(np.array([(t, 66) for t in TICKS], [("time", int), ("n", int)])), "#time"),
    "npz of one array": (zipped({"times.npy": npy(np.array(TICKS))}), ""),
}


@pytest.mark.parametrize("name", STORED)
def test_compressed_files_and_arrays(saved, name):
    content, place = STORED[name]
    assert Trace(f"times:{saved(content)}{place}").gaps.tolist() == [2, 1, 3]


OTHER_FORMATS = {
    "xlsx": (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "spreadsheet.*read_excel"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "spreadsheet.*read_excel"),
    "Parquet": (b"PAR1\x15\x04\0", "Parquet.*read_parquet.*to_csv"),
    "JSON columns": ('{"gaps": [2, 3, 5]}', "nested JSON.*read_json"),
    "JSON records": ('[\n {"rx": {"t": 1}},\n {"rx": {"t": 2}}\n]', "nested JSON.*json_normalize"),
    "nested lines": (each('{"rx": {"t": %}}'), "nested JSON.*json.loads"),
    "pcap": (b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "packet capture.*tshark"),
    "two files": (zipped({"a": "1", "b": "2"}), "archive of 2 files"),
    "cut short": (gzip.compress(TEXT)[:-9], "damaged"),
    "objects": (npy(np.array([None, 1])), "no plain NumPy array"),
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats_are_named_with_the_way_to_convert_them(saved, name):
    content, message = OTHER_FORMATS[name]
    with pytest.raises(InputError, match="(?s)" + message):
        Problem(gaps=f"file:{saved(content)}")


def test_a_trace_shows_what_was_read(saved):
    saved("Link 7\nsize,time\n66,1.5\n66,1.7\n\n70,4.0\n", "times.csv")
    saved("3\n1\n20\n5\n", "scores.csv")
    trace = Trace("times:times.csv", "scores.csv")
    assert repr(trace).splitlines() == [
        "<Trace of 2 speaking times in 4 slots, with values",
        " read times.csv, column 'time', as times in slots of 1: 3 rows from '1.5' to '4.0'; "
        "skipped 2 lines above them and 1 more, from line 5 on; "
        "merged 1 row with another in its slot",
        " read scores.csv, column 1, as importance: 4 rows from '3' to '5'; skipped nothing>",
    ]
    assert repr(trace.split()[1]).endswith("kept speaking times 2 to 2 of 2>")
