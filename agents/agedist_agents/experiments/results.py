"""An experiment's folder, and the table that its stored results give."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from agedist_agents.experiments.jobs import plan
from agedist_agents.experiments.spec import Record
from agedist_baselines.scoring.score import gap_interval, relative_gap
from agedist_baselines.support import files
from agedist_env.support.arrays import Floats

FORMAT_VERSION = 1
EXPERIMENT_FILE = "experiment.json"
_RESAMPLES = 20_000


def result_path(folder: Path, job: Record) -> Path:
    return folder / "results" / f"{job['id']}.json"


def read_experiment(folder: Path) -> Record:
    record = files.read_record(folder / EXPERIMENT_FILE, "experiment", FORMAT_VERSION)
    with files.reading(folder / EXPERIMENT_FILE, "experiment"):
        return dict(record["experiment"])


def seed_interval(costs: Floats) -> tuple[float, float]:
    """A 95% interval on the mean over seeds, by the expanded percentile bootstrap.

    Plain percentiles are too narrow for a handful of seeds; the expansion takes them at the
    level that matches Student's t.
    """
    count = len(costs)
    if count == 1:
        return float(costs[0]), float(costs[0])
    tail = stats.norm.cdf(-math.sqrt(count / (count - 1)) * stats.t.ppf(0.975, count - 1))
    resampled = np.random.default_rng(0).multinomial(count, [1 / count] * count, _RESAMPLES)
    low, high = np.quantile(resampled @ costs / count, (tail, 1 - tail))
    return float(low), float(high)


def _row(records: list[Record]) -> Record:
    """One method on one problem, over its seeds."""
    job, scores = records[0]["job"], [record["score"] for record in records]
    first, costs = scores[0], np.array([score["cost"] for score in scores])

    def mean(key: str) -> float:
        return float(np.mean([score[key] for score in scores]))

    # All seeds are scored on the same arrivals, so that error does not shrink with their number.
    cost, (low, high), margin = mean("cost"), seed_interval(costs), mean("cost_margin")
    low, high = cost - math.hypot(cost - low, margin), cost + math.hypot(high - cost, margin)
    optimum, bounds = first["optimal_cost"], (first["optimal_lower"], first["optimal_upper"])
    gap_lower, gap_upper = gap_interval(low, high, optimum, bounds, first["optimal_exact"])
    trained = job["method"]["kind"] == "agent"
    sampled = trained or first["method"] == "sampled" or not first["optimal_exact"]
    return {
        "problem": job["problem_name"],
        "buffer_size": job["problem"]["buffer_size"],
        "method": job["method"]["name"],
        "parameter": records[0].get("parameter"),
        "seeds": len(records) if trained else None,
        "cost": cost,
        "gap": relative_gap(cost, optimum),
        "gap_lower": gap_lower,
        "gap_upper": gap_upper,
        "gap_is": "estimate" if sampled else "exact",
        "scoring": "sampled" if any(s["method"] == "sampled" for s in scores) else "exact",
        "distortion": mean("distortion"),
        "excess_age": mean("excess_age"),
        **{
            f"optimal_{key}": first[f"optimal_{key}"] for key in ("cost", "lower", "upper", "exact")
        },
        "steps": records[0].get("steps"),
    }


@dataclass(frozen=True, eq=False)
class Results:
    """What an experiment's folder holds.

    Attributes:
        experiment: Its resolved configuration.
        records: Each finished job, with its configuration, seed and library versions.
        missing: The jobs without a result; each has an "error" if it has just failed.
    """

    experiment: Record
    records: list[Record]
    missing: list[Record] = field(default_factory=list)

    @classmethod
    def load(cls, folder: files.PathLike) -> "Results":
        """Read a finished or unfinished experiment."""
        experiment, records, missing = read_experiment(Path(folder)), [], []
        with files.reading(Path(folder, EXPERIMENT_FILE), "experiment"):
            jobs = plan(experiment)
        for job in jobs:
            if (path := result_path(Path(folder), job)).exists():
                records.append(files.read_record(path, "result", FORMAT_VERSION))
            else:
                missing.append(job)
        return cls(experiment, records, missing)

    def groups(self) -> dict[tuple[str, str], list[Record]]:
        """The records of each (problem, method)."""
        found: dict[tuple[str, str], list[Record]] = {}
        for record in self.records:
            if method := record["job"]["method"]:
                found.setdefault((record["job"]["problem_name"], method["name"]), []).append(record)
        return found

    @property
    def references(self) -> dict[str, Record]:
        """The "solution" and "frontier" of each problem."""
        return {r["job"]["problem_name"]: r for r in self.records if not r["job"]["method"]}

    @cached_property
    def rows(self) -> list[Record]:
        """The table: a row for each problem and method. docs/benchmark.md lists the columns."""
        return [_row(records) for records in self.groups().values()]

    @property
    def warnings(self) -> list[str]:
        """What the jobs warned of."""
        notes = (f"{job_label(r['job'])}: {note}" for r in self.records for note in r["warnings"])
        return list(notes)

    def to_dict(self) -> dict[str, Any]:
        """The experiment, the optima, the table and what is missing, ready for JSON."""
        return files.stamp("summary", FORMAT_VERSION) | {
            "experiment": self.experiment,
            "references": {name: r["solution"] for name, r in self.references.items()},
            "rows": self.rows,
            "warnings": self.warnings,
            "missing": [{"job": job_label(job), "error": job.get("error")} for job in self.missing],
        }


def job_label(job: Record) -> str:
    method = job["method"]["name"] if job["method"] else "the optimum"
    seed = "" if job["seed"] is None else f", seed {job['seed']}"
    return f"{method} on {job['problem_name']}{seed}"
