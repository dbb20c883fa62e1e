"""From the `records` to the plain data that is stored, and back.

A `..._record` function gives that data, which is also what `Results` shows to users. A `parse_...`
function checks it, and raises any kind of error if it is damaged.
"""

import dataclasses
import json
import math
import types
import typing
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Literal, TypeVar

import numpy as np

from agedist_agents.experiments.records import (
    Defaults,
    Experiment,
    Explained,
    Findings,
    Interval,
    Job,
    JobResult,
    Method,
    Missing,
    Options,
    ScoreJob,
    ScoreResult,
    SolveJob,
    SolveResult,
    Training,
)
from agedist_agents.experiments.storage import older_formats
from agedist_baselines import Explanation, Frontier, Score, min_distortion
from agedist_baselines.scoring.explanation import departure_rows, sending_record
from agedist_baselines.support import records
from agedist_env import Problem
from agedist_env.problem_lists import require_problems

FORMAT_VERSION = 6  # of an experiment, and of a result

Record = dict[str, Any]
_Typed = TypeVar("_Typed")


# Any dataclass, by the types of its fields


def _checked(value: Any, kind: Any, name: str) -> Any:
    """`value` as a field of this type. A plain `float` must be finite, and `float | None` not."""
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(_checked(item, parts[0], name) for item in value)
    if origin is types.UnionType and value is not None and dataclasses.is_dataclass(parts[0]):
        return _checked(value, parts[0], name)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _parse(kind, value)
    if origin is Literal:
        fits = value in parts
    elif origin is types.UnionType:
        fits = isinstance(value, kind | int if float in parts else kind)
    elif kind is float:
        fits = isinstance(value, int | float) and math.isfinite(value)
    else:
        fits = isinstance(value, origin or kind)
    if not fits:
        raise ValueError(f"{name} is {value!r:.40}")
    return value


_field_types: Callable[[type], dict[str, Any]] = cache(typing.get_type_hints)


def _parse(cls: type[_Typed], record: Mapping[str, Any], /, **given: Any) -> _Typed:
    """A dataclass of the fields that are `given`, and of the record's keys for the others."""
    kinds = _field_types(cls)
    names = [name for name in kinds if name in record and name not in given]
    return cls(**{name: _checked(record[name], kinds[name], name) for name in names}, **given)


# Experiments and jobs


@lru_cache(maxsize=256)  # each of a problem's jobs repeats it
def _problem_from(text: str) -> Problem:
    with warnings.catch_warnings(action="ignore"):  # the job that solves it records them
        return Problem.from_dict(json.loads(text))


def _parse_problem(record: Record) -> Problem:
    return _problem_from(json.dumps(record))


def _problem_record(problem: Problem) -> Record:
    record: Record = records.tagged(problem.to_dict())  # which makes lists of its tuples
    return record


def _method_record(method: Method) -> Record:
    record = vars(method) | {"settings": dict(method.settings), "problems": list(method.problems)}
    if isinstance(method.train_on, Problem):
        record["train_on"] = _problem_record(method.train_on)
    elif method.train_on:
        record["train_on"] = [*map(_problem_record, method.train_on)]
    return {key: value for key, value in record.items() if value is not None}


def _parse_method(record: Record) -> Method:
    posed = record.get("train_on")
    if isinstance(posed, list):
        return _parse(Method, record, train_on=require_problems(map(_parse_problem, posed)))
    return _parse(Method, record, train_on=None if posed is None else _parse_problem(posed))


def experiment_record(experiment: Experiment) -> Record:
    return {
        "name": experiment.name,
        "seeds": list(experiment.seeds),
        **vars(experiment.options),
        "problems": [
            {"name": name, "problem": _problem_record(problem)}
            for name, problem in experiment.problems.items()
        ],
        "methods": [_method_record(method) for method in experiment.methods],
    }


def parse_experiment(record: Record) -> Experiment:
    record = older_formats.complete_keys(record)
    problems = {
        _checked(entry["name"], str, "name"): _parse_problem(entry["problem"])
        for entry in record["problems"]
    }
    methods = tuple(map(_parse_method, record["methods"]))
    options = _parse(Options, record)
    return _parse(Experiment, record, options=options, problems=problems, methods=methods)


def experiment_text(experiment: Experiment, defaults: Defaults) -> str:
    """An `experiment.json`."""
    kept = dataclasses.asdict(defaults)
    for only_of_older_folders in ("unsuited_variants", "labels"):
        if not kept[only_of_older_folders]:
            del kept[only_of_older_folders]
    content = {"experiment": experiment_record(experiment), "defaults": kept}
    return records.text("experiment", FORMAT_VERSION, content)


def parse_experiment_file(record: Record) -> tuple[Experiment, Defaults]:
    experiment, defaults = older_formats.experiment_and_defaults(record)
    parsed = parse_experiment(experiment)
    if record["version"] < 6:
        labels = [name for name, problem in parsed.problems.items() if problem == Problem()]
        defaults = defaults | {"labels": labels}
    return parsed, _parse(Defaults, defaults)


def job_record(job: Job) -> Record:
    record = vars(job.options) | {
        "problem_name": job.problem_name,
        "problem": _problem_record(job.problem),
        "id": job.id,
    }
    match job:
        case SolveJob():
            return record | {"method": None, "seed": None}
        case ScoreJob(method=method, seed=seed):
            return record | {"method": _method_record(method), "seed": seed}


def parse_job(record: Record) -> Job:
    shared = {"problem": _parse_problem(record["problem"]), "options": _parse(Options, record)}
    if record["method"] is None:
        return _parse(SolveJob, record, **shared)
    return _parse(ScoreJob, record, method=_parse_method(record["method"]), **shared)


def is_same_job(first: Job, second: Job) -> bool:
    """But for the track. Stored data is compared, since there a setting of nan equals itself."""

    def comparable(job: Job) -> Any:
        record = job_record(job)
        (record["method"] or {}).pop("track", None)
        return records.tagged(record)

    return bool(comparable(first) == comparable(second))


# Results


def _result_text(job: Job, content: Record) -> str:
    """It raises unless the result could be read back."""
    text = records.text("result", FORMAT_VERSION, {"job": job_record(job)} | content)
    parse_result_text(text)
    return text


def solve_result_text(
    job: SolveJob,
    solution: Mapping[str, object],
    reference: bytes,
    frontier: Frontier | None,
    notes: Sequence[str],
    versions: Mapping[str, str],
) -> str:
    """The result file for a `Solution.to_dict`, whose own file holds `reference`."""
    no_frontier = {"points": [], "tangents": [], "error": math.inf, "exact": False}
    content = {
        "solution": solution,
        "reference_sha256": records.digest(reference),
        "frontier": frontier.to_dict()
        if frontier
        else no_frontier | {"min_distortion": min_distortion(job.problem)},
    }
    return _result_text(job, content | {"warnings": notes, "versions": versions})


@dataclasses.dataclass
class Scored:
    """What a `ScoreJob` has found out so far. The fields are those of a `ScoreResult`."""

    parameter: int | str | None = None
    steps: int = 0
    seconds: float = 0.0
    curve: Sequence[Mapping[str, float]] = ()
    horizon: int | None = None
    explanation: Explanation | None = None
    code: Mapping[str, object] | None = None


def score_result_text(
    job: ScoreJob, score: Score, found: Scored, notes: Sequence[str], versions: Mapping[str, str]
) -> str:
    """The result file for a score."""
    content: Record = {"parameter": found.parameter}
    if job.method.kind == "agent":
        content = {"steps": found.steps, "seconds": found.seconds, "curve": found.curve}
    if found.horizon is not None:
        content["horizon"] = found.horizon
    content["score"] = score.to_dict()
    if (estimate := score._estimate) and estimate.errors:
        content["sampling"] = {"errors": estimate.errors, "resolution": estimate.resolution}
    if found.explanation:
        content["explanation"] = sending_record(found.explanation)
    if job.method.kind == "agent":
        content["departures"] = departure_rows(found.explanation) if found.explanation else []
    if found.code is not None:
        content["code"] = found.code
    return _result_text(job, content | {"warnings": notes, "versions": versions})


def _parse_explained(record: Record) -> Explained:
    score = record["nearest_score"]
    return Explained(
        nearest=record["nearest"],
        agreement=record["agreement"],
        nearest_gap=Interval(score["gap"], score["gap_lower"], score["gap_upper"]),
        gap_is_exact=score["method"] == "exact" and score["optimal_exact"],
        chances=record,
    )


def parse_result(record: Record) -> JobResult:
    record = older_formats.complete_result(record)
    job = parse_job(record["job"])
    if isinstance(job, SolveJob):
        frontier = record["frontier"] if record["frontier"]["points"] else None
        return _parse(SolveResult, record, job=job, stored=record, frontier=frontier)
    is_agent = job.method.kind == "agent"
    rows = record["departures"] if is_agent else None
    return _parse(
        ScoreResult,
        record,
        job=job,
        stored=record,
        training=_parse(Training, record) if is_agent else None,
        departures=np.array(rows, float).reshape(len(rows), 4) if rows else None,
        explained=_parse_explained(record["explanation"]) if "explanation" in record else None,
        code=older_formats.recorded_code(record),
    )


def parse_result_text(text: str) -> JobResult:
    """What a job has just sent."""
    return parse_result(json.loads(text, object_hook=records.untagged))


def result_record(result: JobResult) -> Record:
    """As it was stored, but with its job's present name and track."""
    stored: Record = dict(result.stored)
    return stored | {"job": stored["job"] | job_record(result.job)}


# All of them


def findings_records(findings: Findings) -> tuple[Record, list[Record], list[Record]]:
    """The three attributes of a `Results`."""
    missing = [
        job_record(one.job) | ({} if one.error is None else {"error": one.error})
        for one in findings.missing
    ]
    return experiment_record(findings.experiment), [*map(result_record, findings.results)], missing


def parse_findings(
    experiment: Record, results: Sequence[Record], missing: Sequence[Record] = ()
) -> Findings:
    return Findings(
        parse_experiment(experiment),
        tuple(map(parse_result, results)),
        tuple(Missing(parse_job(job), job.get("error")) for job in missing),
    )
