"""An experiment's folder: where things are, and reading them back verified."""

import itertools
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from agedist_agents.experiments.records import (
    Defaults,
    Experiment,
    Findings,
    Job,
    JobResult,
    Missing,
    SolveJob,
    SolveResult,
    Work,
)
from agedist_agents.experiments.storage import formats
from agedist_baselines.support import files, records
from agedist_env import InputError

EXPERIMENT_FILE = "experiment.json"
SUMMARY_FILE = "results.json"
REPORT_FILES = (SUMMARY_FILE, "results.csv", "differences.csv", "gaps.png", "report.html")
"""The names that are always the report's. A new folder is refused if it has one of them."""
_OUR_FOLDERS = ("results", "references", "runs")


def result_path(folder: Path, job: Job) -> Path:
    return folder / "results" / f"{job.id}.json"


def reference_path(folder: Path, job: SolveJob) -> Path:
    return folder / "references" / f"{job.id}.npz"


def run_path(folder: Path, job: Work) -> Path:
    return folder / "runs" / job.id


def has_experiment(folder: Path) -> bool:
    return (folder / EXPERIMENT_FILE).exists()


def require_usable(folder: Path) -> None:
    """Refuse to begin in a folder where that would overwrite something, or mix with it."""
    if has_experiment(folder):
        return
    for name in (*_OUR_FOLDERS, *REPORT_FILES):
        path = folder / name
        is_empty_folder = name in _OUR_FOLDERS and path.is_dir() and not any(path.iterdir())
        if path.exists() and not is_empty_folder:
            raise InputError(
                f"{path} is no experiment's, and a benchmark writes to that name; move it, or "
                "choose another folder"
            )


def write_experiment(folder: Path, experiment: Experiment, defaults: Defaults) -> None:
    """Store an experiment, with the defaults that it was resolved with."""
    text = formats.experiment_text(experiment, defaults)
    files.write_atomic(folder / EXPERIMENT_FILE, text, overwrite=True)


def read_experiment(folder: Path) -> tuple[Experiment, Defaults]:
    """The experiment, and the defaults that it was resolved with."""
    path = folder / EXPERIMENT_FILE
    with files.reading(path, "experiment"):
        record = records.read(path, "experiment", formats.FORMAT_VERSION)
        return formats.parse_experiment_file(record)


def _read_result(folder: Path, job: Job) -> JobResult:
    """The stored result of this very job, with the track that the job has now."""
    path = result_path(folder, job)
    with files.reading(path, "result"):
        result = formats.parse_result(records.read(path, "result", formats.FORMAT_VERSION))
    if not formats.is_same_job(result.job, job):
        raise InputError(
            f"{path} is not the result of {job.label} as {EXPERIMENT_FILE} has it; one of the "
            "two is damaged or another experiment's, so restore it or delete the result"
        )
    return replace(result, job=job)  # type: ignore[arg-type]  # the two jobs are of one kind


def read_findings(folder: Path) -> Findings:
    """A finished or unfinished experiment."""
    experiment, _ = read_experiment(folder)
    results = []
    missing = []
    with files.reading(folder / EXPERIMENT_FILE, "experiment"):
        for job in experiment.jobs():
            if result_path(folder, job).exists():
                results.append(_read_result(folder, job))
            else:
                missing.append(Missing(job))
    return Findings(experiment, tuple(results), tuple(missing))


def set_aside(folder: Path, jobs: Iterable[Job]) -> Path:
    """Remove these jobs' results, once a new folder within has a copy of the experiment."""
    names = (folder / f"before-rerun-{number}" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    with files.writing(kept), tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
        copy = Path(scratch, "copy")
        shutil.copytree(folder / "results", copy / "results")
        for name in (EXPERIMENT_FILE, *REPORT_FILES):
            if (folder / name).exists():
                shutil.copy2(folder / name, copy)
        copy.rename(kept)
        for job in jobs:
            result_path(folder, job).unlink()
    return kept


def has_reference(folder: Path, result: SolveResult) -> bool:
    """Format 1 stored no solutions, and a user may have deleted one for its size."""
    path = reference_path(folder, result.job)
    if result.reference_sha256 is None or not path.exists():
        return False
    with files.reading(path, "solution"):
        if records.file_digest(path) != result.reference_sha256:
            raise ValueError("it does not match its checksum")
    return True
