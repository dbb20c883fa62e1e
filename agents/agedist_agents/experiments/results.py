"""The table that an experiment's stored results give."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from agedist_agents.experiments import folder as stored
from agedist_agents.experiments.plan import Record, job_label, plan
from agedist_baselines.scoring.score import gap_interval, relative_gap
from agedist_baselines.support import files
from agedist_baselines.support.records import tagged
from agedist_env.support.arrays import Floats

SUMMARY_VERSION = 1
_RESAMPLES = 20_000
_COUNTS_AT_ONCE = 2**20  # so that the bootstrap takes some megabytes, however many the seeds
_OPTIMUM = ("cost", "lower", "upper", "exact")


def seed_interval(costs: Floats) -> tuple[float, float]:
    """A 95% interval on the mean over seeds, by the expanded percentile bootstrap.

    Plain percentiles are too narrow for a handful of seeds; the expansion takes them at the
    level that matches Student's t.
    """
    count = len(costs)
    if count == 1:
        return float(costs[0]), float(costs[0])
    tail = stats.norm.cdf(-math.sqrt(count / (count - 1)) * stats.t.ppf(0.975, count - 1))
    generator, shares = np.random.default_rng(0), np.full(count, 1 / count)
    block = max(1, _COUNTS_AT_ONCE // count)
    sizes = np.diff([*range(0, _RESAMPLES, block), _RESAMPLES])
    sums = np.concatenate([generator.multinomial(count, shares, size) @ costs for size in sizes])
    low, high = np.quantile(sums / count, (tail, 1 - tail))
    return float(low), float(high)


def _row(records: list[Record], optimum: Record) -> Record:
    """One method on one problem, over its seeds. A cost holds against any reference."""
    job, scores = records[0]["job"], [record["score"] for record in records]
    costs = np.array([score["cost"] for score in scores])

    def mean(key: str) -> float:
        return float(np.mean([score[key] for score in scores]))

    # All seeds are scored on the same arrivals, so that error does not shrink with their number.
    cost, (low, high), margin = mean("cost"), seed_interval(costs), mean("cost_margin")
    low, high = cost - math.hypot(cost - low, margin), cost + math.hypot(high - cost, margin)
    bounds = optimum["lower"], optimum["upper"]
    gap_lower, gap_upper = gap_interval(low, high, optimum["cost"], bounds, optimum["exact"])
    trained = job["method"]["kind"] == "agent"
    sampled = any(score["method"] == "sampled" for score in scores)
    return {
        "problem": job["problem_name"],
        "buffer_size": job["problem"]["buffer_size"],
        "method": job["method"]["name"],
        "parameter": records[0].get("parameter"),
        "seeds": len(records) if trained else None,
        "cost": cost,
        "gap": relative_gap(cost, optimum["cost"]),
        "gap_lower": gap_lower,
        "gap_upper": gap_upper,
        "gap_is": "estimate" if trained or sampled or not optimum["exact"] else "exact",
        "scoring": "sampled" if sampled else "exact",
        "distortion": mean("distortion"),
        "excess_age": mean("excess_age"),
        **{f"optimal_{key}": optimum[key] for key in _OPTIMUM},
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
        place, records, missing = Path(folder), [], []
        experiment, _ = stored.read_experiment(place)
        with files.reading(place / stored.EXPERIMENT_FILE, "experiment"):
            for job in plan(experiment):
                if stored.result_path(place, job).exists():
                    records.append(stored.read_result(place, job))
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
        known = optima(self)
        return [_row(records, known[problem]) for (problem, _), records in self.groups().items()]

    @property
    def warnings(self) -> list[str]:
        """What the jobs warned of."""
        notes = (f"{job_label(r['job'])}: {note}" for r in self.records for note in r["warnings"])
        return list(notes)

    def to_dict(self) -> dict[str, Any]:
        """The experiment, the optima, the table and what is missing, ready for JSON."""
        return files.stamp("summary", SUMMARY_VERSION) | {
            "experiment": tagged(self.experiment),
            "references": {name: r["solution"] for name, r in self.references.items()},
            "rows": self.rows,
            "warnings": self.warnings,
            "missing": [{"job": job_label(job), "error": job.get("error")} for job in self.missing],
        }


def optima(results: Results) -> dict[str, Record]:
    """For each problem, the one J* or bracket on it that all its rows are measured against.

    That is its reference. Until it has one, it is the tightest that any of its scores holds.
    """
    found: dict[str, Record] = {}
    for (problem, _), records in results.groups().items():
        held = [{key: record["score"][f"optimal_{key}"] for key in _OPTIMUM} for record in records]
        held += [found[problem]] if problem in found else []
        found[problem] = min(held, key=lambda one: (not one["exact"], one["upper"] - one["lower"]))
    return found | {name: record["solution"] for name, record in results.references.items()}
