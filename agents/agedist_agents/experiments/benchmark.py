"""`benchmark`: run what a folder still lacks, and report."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from agedist_agents.experiments.definition.experiment_file import ExperimentFile, Resolved
from agedist_agents.experiments.records import Experiment, Missing, ScoreJob
from agedist_agents.experiments.report.writing import write_report
from agedist_agents.experiments.results import Results, as_results, summary_of
from agedist_agents.experiments.running import resuming, runner
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.imports import require_guarded_call
from agedist_agents.experiments.running.workers.local import usable_cores
from agedist_agents.experiments.storage import folder as stored
from agedist_baselines.support import files
from agedist_env import InputError, ProblemWarning
from agedist_env.problem_lists import longest_of
from agedist_env.support.errors import warn, whole_number


def _sent(resolved: Resolved) -> dict[str, SentCallable]:
    """The methods that were given as objects, as they are now, by their source."""
    sent = {}
    for method in resolved.experiment.methods:
        if (given := resolved.callables.get(method.source)) is not None:
            names = method.problems if method.kind == "policy" else ()
            problems = [resolved.experiment.problems[name] for name in names]
            if problems and method.train_on:  # it takes those observations, wherever it is scored
                problems = [longest_of(method.train_on)]
            label = f"the {method.kind} {method.name!r}"
            sent[method.source] = SentCallable.of(given, label, problems)
    return sent


def take_up(folder: Path, given: ExperimentFile, as_today: Experiment) -> None:
    """Check that a folder holds the experiment that is given, and update its tracks."""
    begun, defaults = stored.read_experiment(folder)
    with files.reading(folder / stored.EXPERIMENT_FILE, "experiment"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ProblemWarning)  # resolving `as_today` has given them all
        as_then = given.resolve(defaults).experiment
    resuming.require_same_experiment(folder, begun, as_then, as_today)
    resuming.update_tracks(folder, as_today)


def _warn_of_failures(failed: Sequence[Missing], sources: Collection[str]) -> None:
    """Once for each of the methods with these sources. In a notebook nothing else would tell."""
    untold = set(sources)
    for place, one in enumerate(failed):
        if isinstance(one.job, ScoreJob) and one.job.method.source in untold and one.error:
            untold.remove(one.job.method.source)
            warn(
                f"{one.job.label} failed: {one.cause}; for the traceback, "
                f"print(results.missing[{place}]['error'])"
            )


def benchmark(
    experiment: files.PathLike | dict[str, Any],
    out: files.PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    rerun_changed: bool = False,
) -> Results:
    """Score each method on each problem, over several seeds, and write a report to `out`.

    The same call resumes after an interruption. A job that fails is listed in `missing`, does
    not stop the others, and is tried again by the next call. Local workers are spawned, so a
    script calls this under `if __name__ == "__main__":`.

    Args:
        experiment: A TOML file, a built-in suite ("demo", "standard", "hard", "transfer"), or a
            file's keys as a dict. In a dict, a problem may be a `Problem`, and an agent or a policy
            any callable, from a notebook too, where "__main__:mine" also stands for the function
            `mine`. A file is UTF-8 or UTF-16, or else is read as Windows-1252, and has at most
            1 MiB.
        out: The folder to write to. It may hold this same experiment, and any files of your
            own whose names a benchmark does not use.
        workers: Local processes; by default one for each core. Each is held to its share of them.
        scheduler: The address of a dask scheduler to use in their place.
        rerun_changed: Whether to run a method of yours again if its code has changed since it made
            its results in `out`. The old results are kept in `before-rerun-1` there, and so on.

    Returns:
        The table's rows, the differences between methods, and the jobs that failed.

    Raises:
        InputError: If the experiment is unusable, or has a callable that cannot be pickled; if
            `out` is in use, holds another experiment or holds results of code that has changed
            since, without `rerun_changed`; or if the workers cannot start.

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
    resolved = given.resolve()
    if scheduler is not None and workers is not None:
        raise InputError(f"workers={workers} is for local runs; leave it out with a scheduler")
    count = usable_cores() if workers is None else whole_number("workers", workers, 1)
    callables = _sent(resolved)
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stored.require_usable(folder)
        try:
            held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"another benchmark is running in {folder}; wait for it") from None
    with held:
        if stored.has_experiment(folder):
            take_up(folder, given, resolved.experiment)
        else:
            stored.write_experiment(folder, resolved.experiment, resolved.defaults)
        errors = runner.finish(folder, callables, count, scheduler, rerun_changed)
        found = stored.read_findings(folder)
        failed = tuple(Missing(one.job, errors.get(one.job.id)) for one in found.missing)
        results = as_results(replace(found, missing=failed))
        write_report(summary_of(results), folder)
    _warn_of_failures(failed, callables)
    return results
