"""The files that people read: CSV, JSON, one picture, and a self-contained HTML page."""

import base64
import warnings
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.results import SUMMARY_VERSION, Results
from agedist_baselines.plots.explanation_plots import explanation_figure
from agedist_baselines.plots.style import image_bytes, our_settings
from agedist_baselines.support import files, wording
from agedist_baselines.support.file_sets import write_together

REPORT_FILES = ("results.json", "results.csv", "differences.csv", "gaps.png", "report.html")


def _embedded(figure: Figure) -> str:
    """The figure as the `src` of an image, so that the page needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(image_bytes(figure, "svg")).decode()


def _pictures(records: list[Record], problem: str, method: str) -> list[str]:
    """What an agent does. One seed stands for all, since a mean of policies is no policy."""
    figures = [charts.departures(records, problem, method)]
    median_seed = sorted(records, key=lambda record: record["score"]["cost"])[len(records) // 2]
    if "explanation" in median_seed:
        name = f"{method}, seed {median_seed['job']['seed']}"
        figures.insert(0, explanation_figure(median_seed["explanation"], name))
    return list(map(_embedded, figures))


def _page(results: Results) -> str:
    groups = results.groups()
    agents = {key: records for key, records in groups.items() if "departures" in records[0]}
    has_curves = any(row["curve_points"] for row in results.rows)
    sizes = charts.gap_against_size(results)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    return environment.get_template("report.html").render(
        summary=results.to_dict(),
        wording=wording,
        ranked=lambda problem: wording.ranked(results.rows, problem),
        slowest={key: max(r["seconds"] for r in records) for key, records in agents.items()},
        versions=sorted({f"{k} {v}" for r in results.records for k, v in r["versions"].items()}),
        gaps=_embedded(charts.gaps(results)),
        sizes=sizes and _embedded(sizes),
        curves=has_curves and _embedded(charts.learning_curves(results)),
        frontier=_embedded(charts.against_frontier(results)),
        differences={(d["problem"], d["method"], d["other"]): d for d in results.differences},
        pictures={key: _pictures(records, *key) for key, records in agents.items()},
    )


def write_report(results: Results, folder: Path) -> None:
    """Write `REPORT_FILES`. They only show the stored results, so any old ones are replaced."""
    tables = [
        files.csv_text([row | {"version": SUMMARY_VERSION} for row in rows])
        for rows in (results.rows, results.differences)
    ]
    contents: list[str | bytes] = [files.json_text(results.to_dict()), *tables]
    with our_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        contents += [image_bytes(charts.gaps(results), "png"), _page(results)]
    write_together(folder, dict(zip(REPORT_FILES, contents, strict=True)), overwrite=True)
