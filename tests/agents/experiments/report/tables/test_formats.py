import dataclasses
import html.parser
import shutil
import string
import subprocess
from types import SimpleNamespace

import markdown as python_markdown
import pytest
from markdown_it import MarkdownIt

from agedist_agents.experiments.report.tables import contents, latex
from agedist_agents.experiments.report.tables.cells import Cell, Column, Table
from agedist_agents.experiments.report.tables.markdown import markdown
from agedist_agents.experiments.results import summary_of
from made_up_results import FLOOR, made_up

NAMES = {  # as given, and as it should show
    name: name
    for name in (
        string.punctuation,
        "[a](b) *c* _d_ `e` ~~f~~ $g$",
        "* x | y \\| z \\",
        "<b>&amp;</b> <!-- http://a.example",
        "İnan η 雪 -- ''",
    )
} | {"a\nb\r\x1b[2J\u202e\ud800": r"a\nb\r\x1b[2J\u202e\ud800"}


@pytest.fixture(scope="module")
def results():
    problem = "".join(NAMES)
    costs = {name: {problem: FLOOR + 2 + place} for place, name in enumerate(NAMES)}
    return made_up({problem: FLOOR + 1}, costs)


class Cells(html.parser.HTMLParser):
    """The text of a table's cells by row, and all the tags."""

    def __init__(self, text):
        super().__init__()
        self.rows = []
        self.tags = set()
        self.is_inside = False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.is_inside = True

    def handle_endtag(self, tag):
        self.is_inside &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.is_inside:
            self.rows[-1][-1] += data


def as_markdown(results):
    return markdown(contents.main_table(summary_of(results)))


@pytest.mark.parametrize(
    "to_html",
    [
        lambda results: (
            MarkdownIt().enable(["table", "strikethrough"]).render(as_markdown(results))
        ),
        lambda results: python_markdown.markdown(as_markdown(results), extensions=["tables"]),
        lambda results: results._repr_html_(),
    ],
    ids=["CommonMark", "Python-Markdown", "notebook"],
)
def test_names_stay_text(results, to_html):
    found = Cells(to_html(results))
    assert found.rows[0][4:] == ["".join(NAMES.values())]
    assert [row[1] for row in found.rows[1:]] == list(NAMES.values())
    assert found.rows[1][2:4] == ["undeclared", "100"]
    assert not found.tags & {"a", "b", "em", "code", "s"}


def test_names_stay_text_in_a_terminal(results):
    lines = str(results).splitlines()
    for rank, name in enumerate(NAMES.values(), start=1):
        assert lines[2 + rank].split(maxsplit=1)[1].startswith(name)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("50% of a_b & #1 {$x}", r"50\% of a\_b \& \#1 \{\$x\}"),
        ("\\input~^", r"\textbackslash{}input\textasciitilde{}\textasciicircum{}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a -- b - 1", "a -{}- b $-$ 1"),
        ("a--b\n", r"a-{}-b\textbackslash{}n"),
        ("[-0.1, 3e-4]", "{[}$-$0.1, 3e-4{]}"),
        ("İe\u0301ßη雪", r"\.{I}\'{e}\ss{}$\eta${[}U+96EA{]}"),
    ],
)
def test_latex_escapes(text, source):
    assert latex.escaped(text) == source


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(results, tmp_path):
    every_letter = "".join(map(chr, [*range(0x400), *range(0x2000, 0x2300)]))
    table = contents.main_table(summary_of(results))
    table = dataclasses.replace(table, unranked=table.rows[:1], notes=[every_letter])
    source = latex.latex(table, "".join(NAMES))
    assert source.isascii()
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{source}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-1000:]


def test_only_an_exact_figure_stands_alone():
    optima = {"A": FLOOR + 1, "B": FLOOR + 1}
    costs = {
        "rule": {"A": FLOOR + 1.1, "B": FLOOR + 1},
        "steady": {"A": [FLOOR + 1] * 2, "B": [FLOOR + 1] * 2},
        "once": {"A": [FLOOR + 1.2468], "B": [FLOOR + 1]},
        "partial": {"B": FLOOR + 1},
    }
    assert as_markdown(made_up(optima, costs)).splitlines()[2:7] == [
        "| 1 | steady | undeclared | **0** [0, 0] | 20k | 0 [0, 0] | 0 [0, 0] |",
        "| 2 | rule | undeclared | **5.00** |  | 2.70 | 0 |",
        "| 3 | once | undeclared | **12** [one seed] | 20k | 6.67 [6.67, 6.68] | 0 [0, 0] |",
        "|  | *Not ranked* |  |  |  |  |  |",
        "|  | partial | undeclared | 1 of 2 problems |  |  | 0 |",
    ]


@pytest.mark.slow
def test_every_format_says_what_our_methods_are_and_what_a_track_means(hard_results):
    results = hard_results
    table = contents.main_table(summary_of(results))
    for text in (str(results), results._repr_html_(), markdown(table), latex.latex(table, "")):
        words = " ".join(text.split())
        assert "twin" in words
        assert "model-based (knows the whole model)" in words
        assert "A figure alone is exact" in words


def test_failed_jobs_show_wherever_results_do(results):
    failed = [record["job"] | {"error": "Traceback\nOSError: full"} for record in results.records]
    broken = dataclasses.replace(results, records=[], missing=2 * failed)
    for text in (repr(broken), broken._repr_html_()):
        assert text.count("OSError: full") == 10
        assert "and 4 more, in Results.missing" in text


def test_a_split_table_keeps_every_figure_under_its_heading():
    columns = [Column("name", is_words=True), *map(Column, "abcde")]
    rows = [[Cell(text) for text in row] for row in ("x12345", ["y", "6", "", "", "", ""])]
    first, second = Table(columns, rows).split(4)
    assert (first.columns, first.rows) == (columns[:4], [row[:4] for row in rows])
    assert second.columns == [columns[0], *columns[4:]]
    assert second.rows == [[Cell("x"), Cell("4"), Cell("5")]]


@pytest.mark.parametrize(
    ("lower", "upper", "seeds", "words"),
    [
        (40_192, 86_272, 5, "40k to 87k"),
        (0, 256, 5, "0 to 260"),
        (464_256, 1_003_520, 5, "460k to 1.1M"),
        (1_003_520, None, 5, "not reached"),
        (1024, 2048, 6, "1k to 2.1k (5 of 6 seeds)"),
    ],
)
def test_a_range_of_steps_is_rounded_outwards(lower, upper, seeds, words):
    curves = SimpleNamespace(steps=range(5), steps_to=lambda _: (lower, upper))
    cell = contents.steps_to(SimpleNamespace(curves=curves, seeds=seeds), 0.01)
    assert f"{cell.text} {cell.detail}".strip() == words
