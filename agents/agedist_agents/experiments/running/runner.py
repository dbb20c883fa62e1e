"""Having workers do the jobs that a folder lacks, and storing each outcome as it comes."""

import importlib.util
from contextlib import closing
from pathlib import Path

from agedist_agents.experiments.records import Job, ScoreResult, SolveJob
from agedist_agents.experiments.running import resuming
from agedist_agents.experiments.running.jobs import Outcome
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


def _objection(outcome: Outcome, problem: Remaining, check: CodeCheck) -> str:
    """Why a job's result cannot stand in one table with the others, if it cannot."""
    result = parse_result_text(outcome.result)
    if isinstance(result, ScoreResult):
        if change := check.change(result.job.method.source, result.code):
            return (
                f"the worker ran another version of {change} than the experiment began with; name "
                "it in an import statement, so that it is sent along"
            )
    elif problem.known_exactly and not result.solution.exact:
        return (
            "the stored results have the exact J*, but its policy is not stored and is now out of "
            f"reach ({result.solution.reason}); resume with more memory free, or choose a new "
            "folder"
        )
    return ""


def _store(folder: Path, job: Job, outcome: Outcome) -> None:
    """The result goes last, so a job that has one has all its files."""
    if outcome.run:
        write_run(stored.run_path(folder, job), outcome.run, overwrite=True)
    if isinstance(job, SolveJob):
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
            problem = left[job.problem_name]
            is_solve = isinstance(job, SolveJob)
            ended: list[Job] = [job]
            if error := outcome.error or _objection(outcome, problem, check):
                if is_solve:  # the problem's other jobs have nothing to be scored against
                    ended += problem.jobs
                errors |= {other.id: error for other in ended}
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
    if not (left := resuming.remaining(folder, found)):
        return {}
    with closing(_workers(code, min(count, _job_count(left)), scheduler)) as workers:
        return _run(folder, left, workers, check)
