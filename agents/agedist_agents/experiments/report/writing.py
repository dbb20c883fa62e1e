"""The files that people read: CSV, JSON, one picture, and a self-contained HTML page."""

import base64
import warnings
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from agedist_agents.experiments.report import charts
from agedist_agents.experiments.results import SUMMARY_VERSION, Results
from agedist_baselines.support import files, wording
from agedist_baselines.support.figures import image_bytes, our_settings
from agedist_baselines.support.file_sets import write_together


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image_bytes(figure, "svg")).decode()


def _page(results: Results) -> str:
    groups = results.groups()
    agents = {key: records for key, records in groups.items() if "departures" in records[0]}
    has_curves = any(records[0]["curve"] for records in agents.values())
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    return environment.get_template("report.html").render(
        summary=results.to_dict(),
        wording=wording,
        slowest={key: max(r["seconds"] for r in records) for key, records in agents.items()},
        versions=sorted({f"{k} {v}" for r in results.records for k, v in r["versions"].items()}),
        gaps=_embedded(charts.gaps(results)),
        sizes=_embedded(charts.gap_against_size(results)),
        curves=has_curves and _embedded(charts.learning_curves(results)),
        frontier=_embedded(charts.against_frontier(results)),
        departures={key: _embedded(charts.departures(r, *key)) for key, r in agents.items()},
    )


def write_report(results: Results, folder: Path) -> None:
    """These are views of the stored results, so they are replaced on every run."""
    rows = [row | {"version": SUMMARY_VERSION} for row in results.rows]
    contents: dict[str, str | bytes] = {
        "results.json": files.json_text(results.to_dict()),
        "results.csv": files.csv_text(rows),
    }
    with our_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        contents["gaps.png"] = image_bytes(charts.gaps(results), "png")
        contents["report.html"] = _page(results)
    write_together(folder, contents, overwrite=True)
