"""Whether a folder can take an experiment, and what is left to do in it.

A folder keeps the defaults that it began with, so that a later release can finish it. A problem
with jobs left but no stored solution is solved again. Its finished rows keep their costs, and their
optimality gaps follow the new reference. An exact J* is never traded for a bracket: those jobs
fail, and say why.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from agedist_agents.experiments.records import (
    Experiment,
    Findings,
    ScoreJob,
    ScoreResult,
    SolveJob,
    TransferJob,
)
from agedist_agents.experiments.running.own_code.changes import CodeCheck
from agedist_agents.experiments.storage import folder as stored
from agedist_agents.experiments.storage.formats import experiment_record
from agedist_baselines.support import files, records
from agedist_env import InputError
from agedist_env.support.errors import show, warn

_NAMED = ("problems", "methods")  # the lists whose entries have names


def _differences(there: object, here: object, place: str) -> Iterator[str]:
    """Each value that differs between two experiments as they are stored, with the way to it."""
    if isinstance(there, dict) and isinstance(here, dict):
        for key in there | here:
            yield from _differences(there.get(key), here.get(key), f"{place} {key}")
    elif place.strip() in _NAMED and isinstance(there, list) and isinstance(here, list):
        there = {entry["name"]: entry for entry in there}
        here = {entry["name"]: entry for entry in here}
        only_in = {"there": there.keys() - here.keys(), "here": here.keys() - there.keys()}
        lone = [f"{n!r} is only {side}" for side, names in only_in.items() for n in sorted(names)]
        if lone:
            yield ", and ".join(lone)
        yield from _differences(there, here, place)
    elif there != here:
        yield f"{place.strip()} is {show(there)} there and {show(here)} here"


def _with_tracks(experiment: Experiment, tracks: dict[str, str | None]) -> Experiment:
    methods = [replace(method, track=tracks.get(method.name)) for method in experiment.methods]
    return replace(experiment, methods=tuple(methods))


def _comparable(experiment: Experiment) -> dict[str, object]:
    """As it is stored, where nan equals itself, and without its tracks."""
    return dict(records.tagged(experiment_record(_with_tracks(experiment, {}))))


def require_same_experiment(
    folder: Path, begun: Experiment, as_then: Experiment, as_today: Experiment
) -> None:
    """Refuse unless what the user now gives is the experiment that was `begun` in the folder.

    It resolves to `as_then` under the folder's defaults, and to `as_today` under this release's.
    """
    there, here, today = map(_comparable, (begun, as_then, as_today))
    if changed := [key for key in there if there[key] != here.get(key)]:
        first = changed[0]
        detail = next(_differences(there[first], here.get(first), first), "the order differs")
        raise InputError(
            f"{folder} holds a different experiment (other {', '.join(changed)}): {detail}; "
            "choose a new folder. Only what is new needs to run there, since `compare` merges "
            "folders"
        )
    if detail := next(_differences(there, today, ""), ""):
        warn(f"{folder} keeps the defaults that it began with: {detail}")


def update_tracks(folder: Path, declaring: Experiment) -> None:
    """Give the folder's methods the tracks that are now declared. Their results stay."""
    experiment, defaults = stored.read_experiment(folder)
    tracks = {method.name: method.track for method in declaring.methods}
    if any(method.track != tracks.get(method.name) for method in experiment.methods):
        stored.write_experiment(folder, _with_tracks(experiment, tracks), defaults)


@dataclass
class Remaining:
    """What one problem still needs.

    Attributes:
        solve: The job that finds its reference.
        solved: Whether that reference is in the folder.
        jobs: The jobs to score against it, but for those of a `TransferJob`.
        known_exactly: Whether a stored result has the exact J*.
    """

    solve: SolveJob
    solved: bool = False
    jobs: list[ScoreJob] = field(default_factory=list)
    known_exactly: bool = False


def without_changed_code(folder: Path, found: Findings, check: CodeCheck, rerun: bool) -> Findings:
    """The stored results must not come from other code than the rest will.

    Those that do are refused, or with `rerun` set aside, so that their jobs are missing again.
    """
    changes: dict[str, str] = {}  # by method
    outdated = []
    for result in found.results:
        if isinstance(result, ScoreResult):
            method = result.job.method
            path = stored.result_path(folder, result.job)
            with files.reading(path, "result"):
                if change := check.change(method.source, result.code):
                    changes.setdefault(method.name, change)
                    outdated.append(result.job)
    if not outdated:
        return found
    what = ", and ".join(f"the method {m!r} has changed (in {part})" for m, part in changes.items())
    if not rerun:
        raise InputError(
            f"{what} since it made its results in {folder}; to run it again and keep a copy of the "
            "old results, give rerun_changed=True, or --rerun-changed on the command line"
        )
    warn(f"{what}, so it is run again; the old results are in {stored.set_aside(folder, outdated)}")
    return stored.read_findings(folder)


def unfinished_transfers(found: Findings) -> list[TransferJob]:
    """One that lacks any result is done again whole, so that a seed's rows are of one policy."""
    missing = {one.job.id for one in found.missing}
    return [one for one in found.experiment.transfers() if any(j.id in missing for j in one.jobs)]


def remaining(folder: Path, found: Findings, transfers: list[TransferJob]) -> dict[str, Remaining]:
    """By problem, for those that lack a result or that `transfers` are scored on."""
    left: dict[str, Remaining] = {}
    jobs = [one.job for one in found.missing] + [job for one in transfers for job in one.jobs]
    for job in jobs:  # a problem's first job is the one to solve it
        name = job.problem_name
        if isinstance(job, SolveJob):
            left[name] = Remaining(job)
            continue
        if name not in left:
            reference = found.references[name]
            left[name] = Remaining(reference.job, stored.has_reference(folder, reference))
        if job.method.train_on is None:
            left[name].jobs.append(job)
    for name, optimum in found.optima.items():
        if name in left:
            left[name].known_exactly = optimum.exact
    return left
