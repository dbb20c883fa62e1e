"""`benchmark`: run what a folder still lacks, and report."""

import dataclasses
import hashlib
from contextlib import closing
from pathlib import Path
from typing import Any

import filelock

from agedist_agents.experiments import results
from agedist_agents.experiments import workers as pools
from agedist_agents.experiments.report import write_report
from agedist_agents.experiments.results import EXPERIMENT_FILE, FORMAT_VERSION, Results
from agedist_agents.experiments.spec import Record, load_experiment
from agedist_agents.runs import write_run
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import files
from agedist_baselines.support.progress import task
from agedist_env import InputError
from agedist_env.support.errors import whole_number


def _check_folder(folder: Path, experiment: Record) -> None:
    """Refuse a folder that is neither empty nor this experiment's."""
    if (folder / EXPERIMENT_FILE).exists():
        stored = results.read_experiment(folder)
        changed = [key for key, value in experiment.items() if stored.get(key) != value]
        if changed:
            raise InputError(
                f"{folder} holds a different experiment (other {', '.join(changed)}); "
                "choose a new folder"
            )
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds files that are no experiment's; choose a new folder")


def _with_code(job: Record) -> Record:
    """The job with a hash of the user's module that it runs, if there is one."""
    source = job["method"]["source"] if job["method"] else ""
    path = policy_names.module_file(source) if policy_names.is_import_path(source) else None
    if path is None or not path.is_file():
        return job
    return job | {"code": hashlib.sha256(path.read_bytes()).hexdigest()}


def _jobs_to_run(folder: Path) -> list[Record]:
    """What the folder lacks. Its results must not come from other code than the rest will."""
    stored = Results.load(folder)
    for job in (record["job"] for record in stored.records):
        if job.get("code") and job["code"] != _with_code(job)["code"]:
            raise InputError(
                f"the module of {job['method']['source']} has changed since it made "
                f"{results.result_path(folder, job)}; delete its results, or choose a new folder"
            )
    return [_with_code(job) for job in stored.missing]


def _run_missing(folder: Path, outcomes: pools.Outcomes, count: int) -> dict[str, str]:
    """Store each outcome as it arrives; the errors, by job."""
    errors = {}
    with closing(outcomes), task("Running the experiment", count) as advance:
        for job, outcome in outcomes:
            if outcome.error:
                errors[job["id"]] = outcome.error
            else:
                if outcome.run:
                    write_run(folder / "runs" / job["id"], outcome.run)
                record = files.stamp("result", FORMAT_VERSION) | {"job": job} | outcome.result
                files.write_atomic(results.result_path(folder, job), files.json_text(record))
            advance(1)
    return errors


def benchmark(
    experiment: files.PathLike | dict[str, Any],
    out: files.PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Run problems × methods × seeds, and write the results and their report to `out`.

    The same call resumes after an interruption. A job that fails is listed in `missing`, does
    not stop the others, and is tried again by the next call. Local workers are spawned, so a
    script calls this under `if __name__ == "__main__":`.

    Args:
        experiment: A TOML file, a built-in suite ("demo", "standard"), or a file's keys as a dict.
        out: A new or empty folder, or one that holds this same experiment.
        workers: Local processes; by default one for each core.
        scheduler: The address of a dask scheduler to use in their place.
    """
    spec, folder = load_experiment(experiment), Path(out)
    if scheduler is not None and workers is not None:
        raise InputError(f"workers={workers} is for local runs; leave it out with a scheduler")
    count = pools.usable_cores() if workers is None else whole_number("workers", workers, 1)
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _check_folder(folder, spec)
        try:
            held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"another benchmark is running in {folder}; wait for it") from None
    with held:
        if not (folder / EXPERIMENT_FILE).exists():
            record = files.stamp("experiment", FORMAT_VERSION) | {"experiment": spec}
            files.write_atomic(folder / EXPERIMENT_FILE, files.json_text(record))
        jobs, errors = _jobs_to_run(folder), {}
        if jobs:
            run = (
                pools.run_locally(jobs, count)
                if scheduler is None
                else pools.run_on_cluster(jobs, scheduler)
            )
            errors = _run_missing(folder, run, len(jobs))
        found = Results.load(folder)
        failed = [job | {"error": errors.get(job["id"])} for job in found.missing]
        found = dataclasses.replace(found, missing=failed)
        write_report(found, folder)
    return found
