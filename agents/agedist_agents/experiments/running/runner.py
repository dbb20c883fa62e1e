"""Having workers do the jobs that a folder lacks, and storing each outcome as it comes."""

import importlib.util
import tempfile
from contextlib import closing
from pathlib import Path

from agedist_agents.experiments.records import Job, ScoreResult, SolveJob, TransferJob, Work
from agedist_agents.experiments.running import resuming
from agedist_agents.experiments.running.jobs import Outcome, pack_references
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.changes import CodeCheck
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_agents.experiments.running.resuming import Remaining
from agedist_agents.experiments.running.workers.local import LocalWorkers, Workers
from agedist_agents.experiments.storage import folder as stored
from agedist_agents.experiments.storage.formats import parse_result_text
from agedist_agents.runs import write_run
from agedist_baselines.support import files
from agedist_baselines.support.progress import task
from agedist_env import InputError


def _objection(text: str, left: dict[str, Remaining], check: CodeCheck) -> str:
    """Why a job's result cannot stand in one table with the others, if it cannot."""
    result = parse_result_text(text)
    if isinstance(result, ScoreResult):
        if change := check.change(result.job.method.source, result.code):
            return (
                f"the worker ran another version of {change} than the experiment began with; name "
                "it in an import statement, so that it is sent along"
            )
    elif left[result.job.problem_name].known_exactly and not result.solution.exact:
        return (
            "the stored results have the exact J*, but its policy is not stored and is now out of "
            f"reach ({result.solution.reason}); resume with more memory free, or choose a new "
            "folder"
        )
    return ""


def _jobs_in(work: Work) -> list[Job]:
    return list(work.jobs) if isinstance(work, TransferJob) else [work]


def _store(folder: Path, work: Work, outcome: Outcome) -> None:
    """The results go last, so a job that has one has all its files."""
    if isinstance(work, TransferJob):  # a kill must not leave results of two trainings
        with files.writing(folder):
            for part in work.jobs:
                stored.result_path(folder, part).unlink(missing_ok=True)
    if outcome.run:
        write_run(stored.run_path(folder, work), outcome.run, overwrite=True)
    if isinstance(work, SolveJob):
        files.write_atomic(stored.reference_path(folder, work), outcome.reference, overwrite=True)
    for job, result in zip(_jobs_in(work), outcome.results, strict=True):
        files.write_atomic(stored.result_path(folder, job), result, overwrite=True)


def _job_count(left: dict[str, Remaining], transfers: list[TransferJob]) -> int:
    """How many jobs are still to run, with the solves that they need."""
    return len(transfers) + sum(len(one.jobs) + (not one.solved) for one in left.values())


def _run(
    folder: Path,
    left: dict[str, Remaining],
    transfers: list[TransferJob],
    workers: Workers,
    check: CodeCheck,
    scratch: Path,
) -> dict[str, str]:
    """Solve each problem once, then score against that solution. Returns the errors, by job."""
    waiting: dict[tuple[str, ...], list[TransferJob]] = {}  # by the problems that they need
    for transfer in transfers:
        waiting.setdefault(transfer.jobs[0].method.problems, []).append(transfer)

    def submit_jobs(problem: Remaining) -> None:
        workers.submit(problem.jobs, stored.reference_path(folder, problem.solve))
        for names in [names for names in waiting if all(left[name].solved for name in names)]:
            archive = scratch / f"{waiting[names][0].id}.zip"
            with files.writing(archive):
                pack_references(
                    archive, [stored.reference_path(folder, left[name].solve) for name in names]
                )
            workers.submit(waiting.pop(names), archive)

    def dependants(name: str) -> list[Work]:
        """What cannot be scored without this problem's solution, and so is no longer waited for."""
        lost = [names for names in waiting if name in names]
        return [*left[name].jobs, *(one for names in lost for one in waiting.pop(names))]

    errors: dict[str, str] = {}
    unfinished = _job_count(left, transfers)
    with task("Running the experiment", unfinished) as advance:
        workers.submit([problem.solve for problem in left.values() if not problem.solved], None)
        for problem in left.values():
            if problem.solved:
                submit_jobs(problem)
        while unfinished:
            work, outcome = workers.next_outcome()
            ended = [work]
            objections = (_objection(result, left, check) for result in outcome.results)
            if error := outcome.error or next(filter(None, objections), ""):
                if isinstance(work, SolveJob):
                    ended += dependants(work.problem_name)
                errors |= {job.id: error for other in ended for job in _jobs_in(other)}
            else:
                _store(folder, work, outcome)
                if isinstance(work, SolveJob):
                    left[work.problem_name].solved = True
                    submit_jobs(left[work.problem_name])
            unfinished -= len(ended)
            advance(len(ended))
    return errors


def _workers(code: OwnCode, count: int, scheduler: str | None) -> Workers:
    """`count` local processes, or the workers of a dask scheduler."""
    if scheduler is None:
        return LocalWorkers(code, count)
    if not importlib.util.find_spec("distributed"):
        raise InputError('a scheduler needs dask; pip install "dask[distributed]"')
    # dask is optional, and slow to load.
    from agedist_agents.experiments.running.workers.cluster import ClusterWorkers

    return ClusterWorkers(code, scheduler)


def finish(
    folder: Path,
    callables: dict[str, SentCallable],
    count: int,
    scheduler: str | None,
    rerun_changed: bool,
) -> dict[str, str]:
    """Run what the folder lacks. Returns the errors, by the id of their job."""
    found = stored.read_findings(folder)
    code = OwnCode.of([method.source for method in found.experiment.methods], callables)
    check = CodeCheck(code)
    found = resuming.without_changed_code(folder, found, check, rerun_changed)
    transfers = resuming.unfinished_transfers(found)
    if not (left := resuming.remaining(folder, found, transfers)):
        return {}
    count = min(count, _job_count(left, transfers))
    with (
        tempfile.TemporaryDirectory(prefix="agedist-") as scratch,
        closing(_workers(code, count, scheduler)) as workers,
    ):
        return _run(folder, left, transfers, workers, check, Path(scratch))
