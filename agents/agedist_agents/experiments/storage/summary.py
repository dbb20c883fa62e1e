"""The tables as users get them: dicts, CSV and `results.json`. docs/report.md has the columns."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from agedist_agents.experiments.analysis.curves import points_of, shifted_gaps
from agedist_agents.experiments.analysis.ranking import Standing
from agedist_agents.experiments.analysis.rows import Difference, Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import Interval
from agedist_agents.experiments.storage.formats import Record, experiment_record
from agedist_baselines.support import files
from agedist_baselines.support.records import tagged

SUMMARY_VERSION = 5
_CURVE_COLUMNS = ("problem", "method", "seed", "steps", "gap", "cost", "gap_is", "track")
_MILESTONES = {"steps_to_1_percent": 0.01, "steps_to_0_1_percent": 0.001}


def _with_interval(name: str, figure: Interval | None) -> Record:
    names = name, f"{name}_lower", f"{name}_upper"
    return dict(zip(names, figure or (None,) * 3, strict=True))


def _quality(is_exact: bool) -> str:
    return "exact" if is_exact else "estimate"


def _curve_columns(row: Row) -> Record:
    seeds, points = row.curves.steps.shape if row.curves else (0, 0)
    columns: Record = {"curve_points": points, "curve_seeds": seeds}
    for name, level in _MILESTONES.items():
        ends = row.curves.steps_to(level) if row.curves else (None, None)
        columns[f"{name}_lower"], columns[name] = ends
    return columns


def row_record(row: Row) -> Record:
    """New columns go last, for readers that count them."""
    return {
        "problem": row.problem,
        "buffer_size": row.buffer_size,
        "method": row.method,
        "parameter": row.parameter,
        "seeds": row.seeds,
        "cost": row.cost.estimate,
        **_with_interval("gap", row.gap),
        "gap_is": _quality(row.gap_is_exact),
        "scoring": row.scoring,
        "distortion": row.distortion.estimate,
        "excess_age": row.excess_age.estimate,
        "optimal_cost": row.optimum.cost,
        "optimal_lower": row.optimum.lower,
        "optimal_upper": row.optimum.upper,
        "optimal_exact": row.optimum.exact,
        "steps": row.steps,
        "min_distortion": row.min_distortion,
        **_with_interval("avoidable_gap", row.avoidable_gap),
        **_curve_columns(row),
        "horizon": row.horizon,
        "track": row.label.track,
        "description": row.label.description,
        **_with_interval("cost", row.cost),
        **_with_interval("distortion", row.distortion),
        **_with_interval("excess_age", row.excess_age),
        **_with_interval("average_age", row.average_age),
        **_with_interval("peak_age", row.peak_age),
        "unseen": row.is_unseen,
        "settings": tagged(row.settings),
    }


def standing_record(standing: Standing) -> Record:
    score = standing.score
    lower, upper = score.interval if score and score.interval else (None, None)
    least_steps, most_steps = standing.steps or (None, None)
    return {
        "rank": standing.rank,
        "method": standing.method,
        "description": standing.label.description,
        "track": standing.label.track,
        "score": score and score.mean,
        "score_lower": lower,
        "score_upper": upper,
        "score_is": score and _quality(score.is_exact),
        "seeds": standing.seeds,
        "problems": standing.problems,
        "unranked": standing.unranked,
        "steps": most_steps,
        "least_steps": least_steps,
    }


def difference_record(pair: Difference) -> Record:
    return {
        "problem": pair.row.problem,
        "method": pair.row.method,
        "other": pair.other.method,
        **_with_interval("difference", pair.cost),
        **_with_interval("share", pair.share),
        "difference_is": _quality(pair.is_exact),
        "track": pair.row.label.track,
        "other_track": pair.other.label.track,
    }


def summary_record(summary: Summary) -> Record:
    findings = summary.findings
    return files.stamp("summary", SUMMARY_VERSION) | {
        "experiment": tagged(experiment_record(findings.experiment)),
        "references": {name: r.stored["solution"] for name, r in findings.references.items()},
        "ranking": [*map(standing_record, summary.ranking)],
        "rows": [*map(row_record, summary.rows)],
        "differences": [*map(difference_record, summary.differences)],
        "warnings": findings.warnings,
        "missing": [{"job": one.job.label, "error": one.error} for one in findings.missing],
    }


def summary_text(summary: Summary, digests: Mapping[str, str]) -> str:
    """`results.json`, with the digests by which a later report knows this one's files."""
    return files.json_text(summary_record(summary) | {"files": digests})


def read_digests(path: Path) -> dict[str, str]:
    """Those in a `results.json`, or none if it is not there or has none."""
    try:
        return dict(json.loads(path.read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _csv(rows: Iterable[Record]) -> str:
    return files.csv_text([row | {"version": SUMMARY_VERSION} for row in rows])


def _results_csv(rows: Sequence[Row]) -> str:
    """Each setting that any agent has gets a column, after those that every such file has."""
    names = dict.fromkeys(name for row in rows for name in row.settings)

    def line(row: Row) -> Record:
        columns = row_record(row) | {"version": SUMMARY_VERSION}
        del columns["settings"]
        for name in names:
            value = row.settings.get(name)
            is_nested = isinstance(value, list | dict)
            columns[f"settings.{name}"] = json.dumps(value) if is_nested else value
        return columns

    return files.csv_text([*map(line, rows)])


def _curve_points(row: Row) -> Iterator[tuple[object, ...]]:
    """`_CURVE_COLUMNS`, for each point of each seed's curve."""
    for result in filter(points_of, row.results):
        gaps = shifted_gaps(result, row.optimum.cost).tolist()
        for point, gap in zip(points_of(result), gaps, strict=True):
            figures = (gap, (1 + gap) * row.optimum.cost) if math.isfinite(gap) else (None, None)
            run = row.problem, row.method, result.job.seed
            yield *run, point.steps, *figures, "estimate", row.label.track


def _curves_csv(rows: Sequence[Row]) -> str:
    """Without any curve it has only the header, which a reader of CSV still needs."""
    points = [point for row in rows for point in _curve_points(row)]
    if not points:
        return ",".join([*_CURVE_COLUMNS, "version"]) + "\r\n"
    return _csv(dict(zip(_CURVE_COLUMNS, point, strict=True)) for point in points)


def csv_files(summary: Summary) -> dict[str, str]:
    """The text of each, by its name."""
    return {
        "ranking.csv": _csv(map(standing_record, summary.ranking)),
        "results.csv": _results_csv(summary.rows),
        "differences.csv": _csv(map(difference_record, summary.differences)),
        "curves.csv": _curves_csv(summary.rows),
    }
