"""Write the manual's tables and pictures of results, from the stored runs.

A table stands between the comments `<!-- EXPERIMENT TABLE -->` and `<!-- end -->`.
"""

import re
from dataclasses import replace
from pathlib import Path

from agedist_agents import compare
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.pictures import column_style, file_bytes
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import Cell, Column, Table
from agedist_agents.experiments.report.tables.markdown import markdown
from agedist_agents.experiments.results import summary_of
from agedist_agents.experiments.storage.shipped import read_packed, read_shipped, shipped_path
from agedist_agents.tracks import TRACKS
from agedist_baselines.plots.explanation_plots import explanation_figure
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_baselines.support import wording
from agedist_baselines.support.rounding import rounded

ROOT = Path(__file__).parents[2]
PAGES = (
    ROOT / "README.md",
    ROOT / "docs/results.md",
    ROOT / "docs/lspi.md",
    ROOT / "docs/recipe.md",
    ROOT / "docs/unseen.md",
)
SUITES = ("standard", "hard", "transfer")
STORED = {suite: shipped_path(suite) for suite in SUITES} | {
    "ablation": ROOT / "examples/ablation.json.xz",
    "unseen": ROOT / "examples/unseen.json.xz",
    "untuned": ROOT / "benchmarks/untuned.json.xz",
    "kinds": ROOT / "benchmarks/lspi_kinds.json.xz",
    "longer": ROOT / "benchmarks/lspi_longer.json.xz",
}
PAPERS_STRATEGIES = ("s1", "s2", "s3")
PACKET_PROBLEMS = ["A17", "A100", "A300", "A1000", "B50"]  # of the standard suite


def words(heading):
    return Column(heading, is_words=True)


def by_problem(summary, headings, lines):
    """A column for each problem. `lines` maps a line's first cells to its others, by problem."""
    problems = list(summary.findings.references)
    rows = [
        [*map(Cell, first), *(cells.get(problem, Cell()) for problem in problems)]
        for first, cells in lines.items()
    ]
    return Table([*map(words, headings), *map(Column, problems)], rows)


def line(summary, method, text):
    """A method's cells by problem, each of which `text` makes from a row."""
    rows = [row for row in summary.rows if row.method == method]
    return {row.problem: cell(text(row)) for row in rows}


def cell(figure):
    """From a text, or from a figure with its interval."""
    return Cell(figure) if isinstance(figure, str) else Cell(*figure)


def optima_table(summary):
    def optimum(reference):
        solution = reference.solution
        if solution.exact:
            return Cell(f"{solution.cost:.6f}")
        return Cell("", wording.bounds(solution.lower, solution.upper))

    lines = {("J*",): {name: optimum(known) for name, known in summary.findings.references.items()}}
    for method in dict.fromkeys(row.method for row in summary.rows if row.parameter):
        lines[(f"best {method}",)] = line(summary, method, lambda row: str(row.parameter))
    return by_problem(summary, [""], lines)


def worst_seed(row):
    return rounded(max(row.costs.by_seed) / row.optimum.cost - 1, digits=2, percent=True).value


def agents_table(summary):
    """Those that ran on every problem, by rank."""
    texts = {
        "worst seed, %": worst_seed,
        "steps to 1%": lambda row: contents.steps_to(row, 0.01),
        "steps to 0.1%": lambda row: contents.steps_to(row, 0.001),
    }
    agents = [entry.method for entry in summary.ranking if entry.rank and entry.seeds]
    lines = {
        (title, agent): line(summary, agent, text)
        for title, text in texts.items()
        for agent in agents
    }
    return by_problem(summary, ["", "agent"], lines)


def ranking_table(summary):
    return replace(contents.main_table(summary), notes=[])


def brief_table(summary):
    """The ranking without the methods' descriptions, for a page that has given them."""
    table = ranking_table(summary)

    def brief(rows):
        return [[rank, Cell(method.text), *others] for rank, method, *others in rows]

    return replace(table, rows=brief(table.rows), unranked=brief(table.unranked))


def on_packets():
    """The standard suite without H3, which few methods take."""
    return summary_of(compare(["standard"], problems=PACKET_PROBLEMS))


def packets_table(standard):
    """The ranking on the packet problems, and H3 in a column beside it."""
    table = brief_table(on_packets())
    on_h3 = {row.method: row for row in standard.rows_on("H3")}

    def with_h3(cells):
        row = on_h3.pop(cells[1].text, None)
        return [*cells, cell(contents.gap(row)) if row else Cell()]

    rows, unranked = ([*map(with_h3, part)] for part in (table.rows, table.unranked))
    for row in list(on_h3.values()):  # those that take nothing else
        first = [Cell(), Cell(row.method), Cell(row.label.track)]
        unranked.append(with_h3(first + [Cell()] * (len(table.columns) - len(first))))
    return Table([*table.columns, Column("H3 (not in the score)")], rows, unranked)


def steps_table(summary):
    """The methods in the experiment's own order."""
    tracks = {row.method: row.label.track for row in summary.rows}
    lines = {first: line(summary, first[0], contents.gap) for first in tracks.items()}
    return by_problem(summary, ["agent", "track"], lines)


def problems_table(summary):
    """The one method of an experiment, with a line for each problem."""
    rows = [
        [Cell(row.problem), Cell(f"{row.buffer_size:,}"), cell(contents.gap(row))]
        for row in summary.rows
    ]
    return Table([words("problem"), Column("K"), Column("optimality gap, %")], rows)


def headline_table(summary):
    """The best method of each track, and then the best of the paper's strategies."""
    ranked = [entry for entry in summary.ranking if entry.rank]
    entries = [next(entry for entry in ranked if entry.label.track == track) for track in TRACKS]
    entries.append(next(entry for entry in ranked if entry.method in PAPERS_STRATEGIES))

    def row(entry):
        rows = [row for row in summary.rows if row.method == entry.method]
        worst = max(rows, key=lambda row: row.gap.estimate)
        return [
            Cell(entry.label.track, TRACKS[entry.label.track]),
            Cell(entry.method, entry.label.description),
            cell(contents.score(entry.score)),
            cell(contents.gap(worst)),
        ]

    columns = [words("Track"), words("Method"), Column("Score, %"), Column("Largest gap, %")]
    return Table(columns, [row(entry) for entry in entries])


TABLES = {
    "ranking": ranking_table,
    "brief": brief_table,
    "packets": packets_table,
    "unseen": lambda summary: contents.gaps_tables(summary)["Unseen problems"],
    "optima": optima_table,
    "agents": agents_table,
    "steps": steps_table,
    "problems": problems_table,
    "headline": headline_table,
}


def texts():
    """Each page as it should be."""
    summaries = {name: Summary(read_packed(path)) for name, path in STORED.items()}

    def filled(match):
        return f"{match[1]}\n\n{markdown(TABLES[match[3]](summaries[match[2]]))}\n<!-- end -->"

    pattern = re.compile(r"(<!-- (\w+) (\w+) -->).*?<!-- end -->", re.DOTALL)
    return {page: pattern.sub(filled, page.read_text("utf-8")) for page in PAGES}


def draw():
    images = ROOT / "docs/images"
    with column_style():
        for suite, summary in (("standard", on_packets()), ("hard", Summary(read_shipped("hard")))):
            figure = charts.ranking(summary)
            (images / f"{suite}.png").write_bytes(file_bytes(figure, "png"))
        figure = charts.gap_against_parameter(Summary(read_packed(STORED["unseen"])), "rate")
        (images / "unseen.png").write_bytes(file_bytes(figure, "png"))
    with our_settings():
        result = read_shipped("hard").groups["alarm", "maskable-ppo"][0]
        figure = explanation_figure(result.explained.chances, "maskable-ppo")
        (images / "explanation.png").write_bytes(image_bytes(figure, "png"))


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, "utf-8")
    draw()
