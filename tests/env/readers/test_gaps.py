import pytest

from agedist_env import InputError, Problem, ProblemWarning

LAW = Problem(gaps={1: 0.25, 3: 0.5, 12: 0.25}).gaps
COLUMN = "gap\n3\n1\n12\n3\n"
TABLE = "gap,weight\n1,1\n3,2\n12,1\n"


def read(tmp_path, content, columns=""):
    path = tmp_path / "gaps.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Problem(gaps=f"file:{path}{columns}").gaps


@pytest.mark.parametrize(
    "content",
    [
        COLUMN,
        TABLE,
        "3\n1\n12\n3",
        "3.0\n1.0\n12.0\n3.0\n",
        "3.0e+00\n1.0e+00\n1.2e+01\n3.0e+00\n",
        "Abstand\n3,0\n1,0\n12,0\n3,0\n",
        'gap\n"3,0"\n"1,0"\n"12,0"\n"3,0"\n',
        COLUMN.replace("\n", "\r\n"),
        COLUMN.replace("\n", "\r"),
        COLUMN.encode("utf-8-sig"),
        b"\xef\xbb\xbf3\n1\n12\n3\n",
        TABLE.encode("utf-16"),
        TABLE.encode("utf-16-le"),
        TABLE.encode("utf-16-be"),
        "Créneaux mesurés\nécart\n3\n1\n12\n3\n".encode("cp1252"),
        "Gaps on link 7, May 2024\n\n" + COLUMN,
        "Measured gaps,\n,\n" + TABLE + ",\n\n",
        "Gaps\n\nAbstand\n3\n1\n12\n3\n",
        "Measured gaps\nlink duration\nup 3\nup 1\nup 12\nup 3\n",
        "# time slots\n1 0.25\n3 0.5\n12 0.25\n",
        "link,gap\n,-\nup,3\nup,1\nup,12\nup,3\n",
        "Report,2024\n" + TABLE,
        "# made by a logger\n3\n\n 1 \n   \n# restart\n12\n3\n",
        TABLE.replace(",", "\t"),
        "sep=;\ngap;probability\n1;0,25\n3;0,5\n12;0,25\n",
        "gap,weight,remarks\n1,1,rare\n3,2,\n12,1,late\n",
        "count;gap\n1;1\n2;3\n1;12\n0;0\n",
        "gap,share\n1,25%\n3,50%\n12,25%\n",
        "1 0.25\n3  0.5\n12 0.25\n",
        "gap,count\nslots,-\n1,1\n3,2\n12,1\n",
        'site,gap\n"two\nlines",3\n&nbsp;,1\nb,12\nc,3\n',
        "# time gap\n10 3\n13 1\n14 12\n26 3\n",
        "# count gap\n  2 3\n  1 1\n  1 12\n",
        "gap,count\n1,1 000\n3,2\u00a0000\n12,1000\n",
        ",gap\n0,3\n1,1\n2,12\n3,3\n",
        'time,gap (slots),note\n10:00,3,ok\n10:01,1,\n10:02,12,"late, lost"\n10:03,3\n',
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == LAW


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("up,down\n9,3\n9,1\n9,12\n9,3\n", "#Down"),
        ("1,3\n2,1\n3,12\n4,3\n", "#2"),
        ("Lücke;Anzahl\n1;1\n3;2\n12;1\n".encode("cp1252"), "#lücke,anzahl"),
        (TABLE, "#gap"),
        ("1,10\n3,20\n12,10\n", "#1,2"),
        ("gap,frequency\n3,868\n1,868\n12,2400\n3,868\n", "#gap,"),
    ],
)
def test_named_columns(tmp_path, content, columns):
    assert read(tmp_path, content, columns) == LAW


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("up,down\n9,3\n8,1\n", "line 1: it is unclear.*#GAP"),
        ("1,3\n2,1\n3,12\n", "line 1: it is unclear"),
        ("gap\n3\n1.200\n5\n", "line 3: '1.200' may hold thousands or decimals"),
        ("gap;count\n1;1,500\n3;20\n", "line 2: '1,500' may hold thousands"),
        ("gap\n3\n\n2.5\n", "line 4: '2.5' is not an interspeaking time"),
        ("gap\n3,0\n2,5\n", "line 3: '2,5' is not an interspeaking time"),
        ("gap\n3\n0\n", "line 3: '0' is not an interspeaking time"),
        ("NaN\n3\n4\n", "line 1: 'NaN' is not an interspeaking time"),
        ("gap\n3\n#N/A\n4\n", "line 3: '#N/A' is not a number"),
        ("3 slots\n4\n5\n", "line 1: '3 slots' is not a number"),
        (TABLE + "Total,4\n", "line 5: 'Total' is not a number"),
        ("gap,count\n1,5\n2,-1\n", "line 3: '-1' is not a weight"),
        ("gap,count\n1,5\n,3\n2,1\n", "line 3: .* has no interspeaking time"),
        ("gap,count\n1,5\n2,0,5\n3,1\n", "line 3: .* has more cells"),
        ('gap\n3\n"4\n5\n', "line 3: unexpected end"),
        ("gap\nabout 3\n4\n5\n", "line 2: 'about 3' is not a number"),
        ("gap,count\n#DIV/0!,7\n4,1\n5,2\n", "line 2: '#DIV/0!' is not a number"),
        (
            "date,gap\n2024-01-02T10:00Z Zürich,\n2024-01-03,4\n2024-01-04,5\n",
            "line 2: .* has no interspeaking time",
        ),
        ("date,gap\n2024-01-03,4\n2024-01-04,5\nTotal,9\n", "line 4: .* is a summary"),
        ("gap,weight\n1,\n4,\n", "line 2: '' is not a number"),
        ("50 1\n30 4\n20 12\n", "line 1: it is unclear"),
        ("3,0\n4,5\n2,0\n", "line 1: it is unclear"),
        ("time,gap,packet_count\n1,3,10\n2,4,20\n", "line 1: it is unclear"),
        ("gap,cumulative probability\n1,0.5\n4,0.8\n12,1\n", "line 1: it is unclear"),
        ("timestamp\n100\n103\n", "line 1: it is unclear"),
        ("", "no numbers"),
        (b"PK\x03\x04\x14\x00\x08\x00\x08\x00rest of a workbook", "not a text file"),
    ],
)
def test_doubtful_files_name_the_cause_and_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_three_decimals_throughout_are_read_with_a_warning(tmp_path):
    with pytest.warns(ProblemWarning, match="as in 3.000; read as decimals"):
        assert read(tmp_path, "3.000\n1.000\n12.000\n3.000\n") == LAW


def test_missing_file_and_column(tmp_path):
    with pytest.raises(InputError, match="there is no file"):
        Problem(gaps=f"file:{tmp_path / 'absent.csv'}")
    with pytest.raises(InputError, match="did you mean 'weight'"):
        read(tmp_path, TABLE, "#gap,wieght")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the recorded gaps are not independent")
def test_a_long_file_is_read_to_its_end(tmp_path):
    assert read(tmp_path, "gap\n" + "3\n" * 200_000 + "1\n12\n" * 100_000) == LAW
    with pytest.raises(InputError, match="line 150002: 'x'"):
        read(tmp_path, "gap\n" + "3\n" * 150_000 + "x\n")
