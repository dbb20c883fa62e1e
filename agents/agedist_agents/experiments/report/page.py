"""The report's one HTML page, which needs no other file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from agedist_agents.experiments.analysis.rows import Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report import charts, heat_maps
from agedist_agents.experiments.report.pictures import Attempts
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import Table, one_line
from agedist_agents.experiments.report.tables.html import html, least_width
from agedist_baselines.plots.style import image_bytes
from agedist_baselines.support import wording

_TAG = re.compile(r"<[^>]*>")
_MANY_PLACES = re.compile(r"(\.\d\d)\d+")  # a hundredth of a point is finer than any screen
_UNSEEN = re.compile(r"<metadata>.*?</metadata>|<!DOCTYPE[^>]*>|(?<=>)\s+(?=<)", re.DOTALL)
_FONTS = re.compile(r"'DejaVu Sans',[^;\"]*sans-serif")
_URL_SAFE = " /:;=,'()<>-"


def _embedded(figure: Figure) -> Markup:
    """The figure as the `src` of an image: SVG, without what does not show."""

    def shortened(tag: re.Match[str]) -> str:
        text = _FONTS.sub("DejaVu Sans,Verdana,sans-serif", " ".join(tag[0].split()))
        text = _MANY_PLACES.sub(r"\1", text)
        return text if "'" in text else text.replace('"', "'")

    svg = _TAG.sub(shortened, _UNSEEN.sub("", image_bytes(figure, "svg").decode()))
    return Markup("data:image/svg+xml," + quote(svg, _URL_SAFE))


@dataclass(frozen=True)
class _Agent:
    """What the page shows of one agent on one problem, beside the tables."""

    row: Row
    slowest_seconds: float
    nearest_rule: str
    maps: list[heat_maps.HeatMap]

    @classmethod
    def of(cls, row: Row, attempts: Attempts) -> "_Agent":
        """One seed's chances stand for all, since a mean of policies is no policy."""
        median = sorted(row.results, key=lambda result: result.score.cost)[len(row.results) // 2]

        def drawn() -> tuple[str, list[heat_maps.HeatMap]]:
            maps = heat_maps.departure_maps(row.results)
            if not (explained := median.explained):
                return "", maps
            chances = heat_maps.chance_maps(explained.chances, f"seed {median.job.seed}")
            return heat_maps.nearest_rule(explained), chances + maps

        what = f"what {row.method} does on {row.problem}"
        rule, maps = attempts.draw(what, drawn) or ("", [])
        slowest = max(result.training.seconds for result in row.results if result.training)
        return cls(row, slowest, rule, maps)


def page(summary: Summary, attempts: Attempts) -> str:
    """The ranking and its picture, the contents, and then each problem's details."""
    findings = summary.findings
    widths: set[int] = set()  # the page has a rule for each, so its style sheet is filled in last

    def table_html(table: Table) -> Markup:
        widths.add(least_width(table))
        return html(table)

    def agents(problem: str) -> list[_Agent]:
        return [_Agent.of(row, attempts) for row in summary.rows_on(problem) if row.seeds]

    def chart(drawing: Callable[..., Figure | None], *of: object) -> Markup | None:
        def source() -> Markup | None:
            figure = drawing(summary, *of)
            return None if figure is None else _embedded(figure)

        return attempts.draw(" of ".join([drawing.__name__, *map(str, of)]), source)

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"table": table_html, "line": one_line}
    body = environment.get_template("report.html").render(
        findings=findings,
        summary=summary,
        contents=contents,
        charts=charts,
        wording=wording,
        agents=agents,
        chart=chart,
        failures=attempts.failures,
        versions=sorted({f"{k} {v}" for r in findings.results for k, v in r.versions.items()}),
    )
    return environment.get_template("frame.html").render(
        title=one_line(summary.experiment.name),
        body=Markup(body),
        widths=sorted(widths),
        scales=heat_maps.scale_colours(),
    )
