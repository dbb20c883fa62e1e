"""Write the tables and pictures of the suites' results, from the runs that the package holds.

A table stands between the comments `<!-- NAME -->` and `<!-- end -->`.
"""

import math
import re
from pathlib import Path

from agedist_agents.experiments.report import charts
from agedist_agents.experiments.shipped import read_shipped
from agedist_baselines.plots.explanation_plots import explanation_figure
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_baselines.support import wording

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", ROOT / "docs/results.md")
SUITES = ("standard", "hard")
# For the README, which explains no names: the methods, and the hard suite's problems.
HEADLINE_METHODS = {
    "Our TD learner": ("td",),
    "Our variant of PPO": ("maskable-ppo",),
    "The paper's best simple rule": ("s1", "s2", "s3"),
}
HEADLINE_PROBLEMS = {
    "alarm": "Rare alarms on a very slow link",
    "sticky": "Long bursts of important packets",
    "eight": "Eight levels of importance",
    "sparse": "Most slots bring no data",
    "outages": "A link with long outages",
    "lossy": "One transmission in twenty arrives",
}


def percent(share, rounding=round):
    """Shorter than `wording.percent`, and without its sign, so that a table fits the page."""
    places = 3 if abs(share) < 0.01 else 2 if abs(share) < 0.1 else 1
    return f"{rounding(round(100 * share * 10**places, 6)) / 10**places + 0.0:.{places}f}"


def with_interval(row, name, exact):
    ends = percent(row[f"{name}_lower"], math.floor), percent(row[f"{name}_upper"], math.ceil)
    return percent(row[name]) + ("" if exact else f" [{', '.join(ends)}]")


def gap(row):
    """A row's optimality gap, and a strategy's best parameters."""
    at = "" if row["parameter"] is None else f", at {str(row['parameter']).replace(',', ' and ')}"
    return with_interval(row, "gap", row["gap_is"] == "exact") + at


def markdown_table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def table(results, lines):
    """`lines` maps each line's title to its cells, by problem."""
    problems = list(results.references)
    rows = [[title, *(cells.get(name, "") for name in problems)] for title, cells in lines.items()]
    return markdown_table(["", *problems], rows)


def line(results, method, cell):
    """A method's cells by problem, each of which `cell` makes from a row."""
    return {row["problem"]: cell(row) for row in results.rows if row["method"] == method}


def optimum(solution):
    if solution["exact"]:
        return f"{solution['cost']:.6f}"
    return wording.bounds(solution["lower"], solution["upper"])


def gaps_table(results):
    optima = {name: optimum(record["solution"]) for name, record in results.references.items()}
    methods = [method["name"] for method in results.experiment["methods"]]
    return table(results, {"J\\*": optima} | {f"`{m}`": line(results, m, gap) for m in methods})


def agents_table(results):
    cells = {
        "share of the avoidable cost, %": lambda row: percent(row["avoidable_gap"]),
        "steps to 1%": lambda row: wording.steps_to(row, "steps_to_1_percent"),
        "steps to 0.1%": lambda row: wording.steps_to(row, "steps_to_0_1_percent"),
        "horizon": lambda row: f"{row['horizon']:,}",
    }
    lines = {
        f"`{agent}`: {title}": line(results, agent, cell)
        for title, cell in cells.items()
        for agent in ("maskable-ppo", "td")
    }
    for first, second in (("maskable-ppo", "td"), ("line", "maskable-ppo")):
        lines[f"`{first}` less `{second}`, % of J\\*"] = {
            pair["problem"]: with_interval(pair, "share", False)
            for pair in results.differences
            if (pair["method"], pair["other"]) == (first, second)
        }
    return table(results, lines)


def headline_table(results):
    gaps = {(row["problem"], row["method"]): row["gap"] for row in results.rows}

    def best_of(methods, problem):
        return percent(min(gaps[problem, method] for method in methods)) + "%"

    rows = [
        [description, *(best_of(methods, problem) for methods in HEADLINE_METHODS.values())]
        for problem, description in HEADLINE_PROBLEMS.items()
    ]
    return markdown_table(["Problem", *HEADLINE_METHODS], rows)


TABLES = {"gaps": gaps_table, "agents": agents_table, "headline": headline_table}


def texts():
    """Each page as it should be."""
    shipped = {suite: read_shipped(suite) for suite in SUITES}

    def filled(match):
        return f"{match[1]}\n\n{TABLES[match[3]](shipped[match[2]])}\n<!-- end -->"

    pattern = re.compile(r"(<!-- (\w+) (\w+) -->).*?<!-- end -->", re.DOTALL)
    return {page: pattern.sub(filled, page.read_text("utf-8")) for page in PAGES}


@our_settings()
def draw():
    figures = {suite: charts.gaps(read_shipped(suite)) for suite in SUITES}
    record = read_shipped("hard").groups()["alarm", "maskable-ppo"][0]
    figures["explanation"] = explanation_figure(record["explanation"], "maskable-ppo")
    for name, figure in figures.items():
        (ROOT / f"docs/images/{name}.png").write_bytes(image_bytes(figure, "png"))


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, "utf-8")
    draw()
