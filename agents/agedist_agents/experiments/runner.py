"""`benchmark`: run what a folder still lacks, and report."""

import dataclasses
import importlib.util
import json
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import Any

import filelock

from agedist_agents.experiments import folder as stored
from agedist_agents.experiments import resuming
from agedist_agents.experiments.plan import Record, job_label
from agedist_agents.experiments.report.writing import write_report
from agedist_agents.experiments.results import Results
from agedist_agents.experiments.resuming import Remaining
from agedist_agents.experiments.running.jobs import Outcome
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.imports import require_guarded_call
from agedist_agents.experiments.running.own_code.sources import CodeCheck, OwnCode
from agedist_agents.experiments.running.workers.local import LocalWorkers, Workers, usable_cores
from agedist_agents.experiments.spec import ExperimentFile, Resolved
from agedist_agents.runs import write_run
from agedist_baselines.support import files
from agedist_baselines.support.progress import task
from agedist_env import InputError
from agedist_env.support.errors import warn, whole_number


def _objection(outcome: Outcome, problem: Remaining, check: CodeCheck) -> str:
    """Why a job's result cannot stand in one table with the others, if it cannot."""
    result = json.loads(outcome.result)
    if change := check.change(result):
        return (
            f"the worker ran another version of {change} than the experiment began with; name it "
            "in an import statement, so that it is sent along"
        )
    if outcome.reference and problem.known_exactly and not result["solution"]["exact"]:
        return (
            "the stored results have the exact J*, but its policy is not stored and is now out of "
            f"reach ({result['solution']['reason']}); resume with more memory free, or choose a "
            "new folder"
        )
    return ""


def _store(folder: Path, job: Record, outcome: Outcome) -> None:
    """The result goes last, so a job that has one has all its files."""
    if outcome.run:
        write_run(folder / "runs" / job["id"], outcome.run, overwrite=True)
    if outcome.reference:
        files.write_atomic(stored.reference_path(folder, job), outcome.reference, overwrite=True)
    files.write_atomic(stored.result_path(folder, job), outcome.result, overwrite=True)


def _job_count(left: dict[str, Remaining]) -> int:
    """How many jobs are still to run, with the solves that they need."""
    return sum(len(problem.jobs) + (not problem.solved) for problem in left.values())


def _run(
    folder: Path, left: dict[str, Remaining], workers: Workers, check: CodeCheck
) -> dict[str, str]:
    """Solve each problem once, then score against that solution. Returns the errors, by job."""

    def submit_jobs(problem: Remaining) -> None:
        workers.submit(problem.jobs, stored.reference_path(folder, problem.solve))

    errors: dict[str, str] = {}
    unfinished = _job_count(left)
    with task("Running the experiment", unfinished) as advance:
        workers.submit([problem.solve for problem in left.values() if not problem.solved], None)
        for problem in left.values():
            if problem.solved:
                submit_jobs(problem)
        while unfinished:
            job, outcome = workers.next_outcome()
            problem = left[job["problem_name"]]
            is_solve = job["method"] is None
            ended = [job]
            if error := outcome.error or _objection(outcome, problem, check):
                if is_solve:  # the problem's other jobs have nothing to be scored against
                    ended += problem.jobs
                errors |= {other["id"]: error for other in ended}
            else:
                _store(folder, job, outcome)
                if is_solve:
                    submit_jobs(problem)
            unfinished -= len(ended)
            advance(len(ended))
    return errors


def _workers(code: OwnCode, count: int, scheduler: str | None) -> Workers:
    """`count` local processes, or the workers of a dask scheduler."""
    if scheduler is None:
        return LocalWorkers(code, count)
    if not importlib.util.find_spec("distributed"):
        raise InputError('a scheduler needs dask; pip install "dask[distributed]"')
    from agedist_agents.experiments.running.workers.cluster import (
        ClusterWorkers,  # dask is optional, and slow
    )

    return ClusterWorkers(code, scheduler)


def _finish(
    folder: Path, callables: dict[str, SentCallable], count: int, scheduler: str | None
) -> dict[str, str]:
    """Run what the folder lacks. Returns the errors, by job."""
    found = Results.load(folder)
    code = OwnCode.of([method["source"] for method in found.experiment["methods"]], callables)
    check = CodeCheck(code)
    resuming.require_same_code(folder, found, check)
    if not (left := resuming.remaining(folder, found)):
        return {}
    with closing(_workers(code, min(count, _job_count(left)), scheduler)) as workers:
        return _run(folder, left, workers, check)


def _sent(resolved: Resolved) -> dict[str, SentCallable]:
    """The methods that were given as objects, as they are now, by their source."""
    return {
        method["source"]: SentCallable.of(given, f"the {method['kind']} {method['name']!r}")
        for method in resolved.experiment["methods"]
        if (given := resolved.callables.get(method["source"])) is not None
    }


def _warn_of_failures(failed: list[Record], sources: Collection[str]) -> None:
    """Once for each of the methods with these sources. In a notebook nothing else would tell."""
    told = set()
    for place, job in enumerate(failed):
        source = job["method"] and job["method"]["source"]
        if source in sources and source not in told and job["error"]:
            told.add(source)
            warn(
                f"{job_label(job)} failed: {job['error'].strip().splitlines()[-1]}; for the "
                f"traceback, print(results.missing[{place}]['error'])"
            )


def benchmark(
    experiment: files.PathLike | dict[str, Any],
    out: files.PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Score each method on each problem, over several seeds, and write a report to `out`.

    The same call resumes after an interruption. A job that fails is listed in `missing`, does
    not stop the others, and is tried again by the next call. Local workers are spawned, so a
    script calls this under `if __name__ == "__main__":`.

    Args:
        experiment: A TOML file, a built-in suite ("demo", "standard", "hard"), or a file's keys
            as a dict. In a dict, a problem may be a `Problem`, and an agent or a policy any
            callable, from a notebook too.
        out: The folder to write to. It may hold this same experiment, and any files of your
            own whose names a benchmark does not use.
        workers: Local processes; by default one for each core.
        scheduler: The address of a dask scheduler to use in their place.

    Returns:
        The table's rows, the differences between methods, and the jobs that failed.

    Raises:
        InputError: If the experiment is unusable, or has a callable that cannot be pickled; if
            `out` is in use, holds another experiment or holds results of code that has changed
            since; or if the workers cannot start.

    Example:
        >>> experiment = {"problems": [{"name": "small", "K": 6}], "policies": ["s3"]}
        >>> if __name__ == "__main__":
        ...     results = benchmark(experiment, "results/small", workers=1)
        ...     print(f"{results.rows[0]['gap']:.2%}")
        3.55%
    """
    require_guarded_call()
    given = ExperimentFile.read(experiment)
    folder = Path(out)
    resolved = given.resolved()
    fresh = resolved.experiment
    if scheduler is not None and workers is not None:
        raise InputError(f"workers={workers} is for local runs; leave it out with a scheduler")
    count = usable_cores() if workers is None else whole_number("workers", workers, 1)
    callables = _sent(resolved)
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        resuming.require_usable(folder)
        try:
            held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"another benchmark is running in {folder}; wait for it") from None
    with held:
        if (folder / stored.EXPERIMENT_FILE).exists():
            resuming.require_same_experiment(folder, given, fresh)
            resuming.update_tracks(folder, fresh)
        else:
            stored.write_experiment(folder, fresh, resolved.defaults)
        errors = _finish(folder, callables, count, scheduler)
        found = Results.load(folder)
        failed = [job | {"error": errors.get(job["id"])} for job in found.missing]
        found = dataclasses.replace(found, missing=failed)
        write_report(found, folder)
    _warn_of_failures(failed, callables)
    return found
