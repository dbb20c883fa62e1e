"""The report's one HTML page, which needs no other file."""

import re
from pathlib import Path
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from agedist_agents.experiments.analysis.rows import Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.report import charts, heat_maps
from agedist_agents.experiments.report.pictures import Pictures
from agedist_agents.experiments.report.tables import contents
from agedist_agents.experiments.report.tables.cells import Table, one_line
from agedist_agents.experiments.report.tables.html import html, least_width
from agedist_baselines.support import wording

_TAG = re.compile(r"<[^>]*>")
_MANY_PLACES = re.compile(r"(\.\d\d)\d+")  # a hundredth of a point is finer than any screen
_UNSEEN = re.compile(r"<metadata>.*?</metadata>|<!DOCTYPE[^>]*>|(?<=>)\s+(?=<)", re.DOTALL)
_FONTS = re.compile(r"'DejaVu Sans',[^;\"]*sans-serif")
_URL_SAFE = " /:;=,'()<>-"


def _embedded(svg: str) -> Markup:
    """A chart as the `src` of an image, without what does not show."""

    def shortened(tag: re.Match[str]) -> str:
        text = _FONTS.sub("DejaVu Sans,Verdana,sans-serif", " ".join(tag[0].split()))
        text = _MANY_PLACES.sub(r"\1", text)
        return text if "'" in text else text.replace('"', "'")

    svg = _TAG.sub(shortened, _UNSEEN.sub("", svg))
    return Markup("data:image/svg+xml," + quote(svg, _URL_SAFE))


def _slowest_seconds(row: Row) -> float:
    return max(result.training.seconds for result in row.results if result.training)


def page(summary: Summary, pictures: Pictures) -> str:
    """The ranking and its picture, the contents, and then each problem's details."""
    findings = summary.findings
    widths: set[int] = set()  # the page has a rule for each, so its style sheet is filled in last

    def table_html(table: Table) -> Markup:
        widths.add(least_width(table))
        return html(table)

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"table": table_html, "embedded": _embedded, "line": one_line}
    body = environment.get_template("report.html").render(
        findings=findings,
        summary=summary,
        contents=contents,
        charts=charts,
        wording=wording,
        pictures=pictures,
        slowest_seconds=_slowest_seconds,
        versions=sorted({f"{k} {v}" for r in findings.results for k, v in r.versions.items()}),
    )
    return environment.get_template("frame.html").render(
        title=one_line(summary.experiment.name),
        body=Markup(body),
        widths=sorted(widths),
        scales=heat_maps.scale_colours(),
    )
