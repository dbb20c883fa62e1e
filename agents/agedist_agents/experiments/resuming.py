"""Whether a folder can take an experiment, and what is left to do in it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agedist_agents.experiments import folder as stored
from agedist_agents.experiments.plan import Record, without_track
from agedist_agents.experiments.report.writing import REPORT_FILES
from agedist_agents.experiments.results import Results, optima
from agedist_agents.experiments.running.own_code.sources import CodeCheck
from agedist_agents.experiments.spec import ExperimentFile
from agedist_baselines.support import files, records
from agedist_env import InputError, Problem, ProblemWarning
from agedist_env.support.errors import show, warn

_OUR_FOLDERS = ("results", "references", "runs")


def _differences(there: Any, here: Any, place: str) -> Iterator[str]:
    """Each value that differs between two resolved experiments, with the way to it."""
    if isinstance(there, dict) and isinstance(here, dict):
        for key in there | here:
            yield from _differences(there.get(key), here.get(key), f"{place} {key}")
    elif place.strip() in ("problems", "methods"):
        there = {entry["name"]: entry for entry in there}
        here = {entry["name"]: entry for entry in here}
        only_in = {"there": there.keys() - here.keys(), "here": here.keys() - there.keys()}
        lone = [f"{n!r} is only {side}" for side, names in only_in.items() for n in sorted(names)]
        if lone:
            yield ", and ".join(lone)
        yield from _differences(there, here, place)
    elif there != here:
        yield f"{place.strip()} is {show(there)} there and {show(here)} here"


def _comparable(experiment: Record) -> Record:
    """The experiment with its problems as this release writes them, and without its tracks."""
    problems = [
        entry | {"problem": Problem.from_dict(entry["problem"]).to_dict()}
        for entry in experiment["problems"]
    ]
    methods = [without_track(method) for method in experiment["methods"]]
    comparable: Record = records.tagged(experiment | {"problems": problems, "methods": methods})
    return comparable


def require_usable(folder: Path) -> None:
    """Refuse to begin in a folder where that would overwrite something, or mix with it."""
    if (folder / stored.EXPERIMENT_FILE).exists():
        return
    for name in (*_OUR_FOLDERS, *REPORT_FILES):
        path = folder / name
        is_empty_folder = name in _OUR_FOLDERS and path.is_dir() and not any(path.iterdir())
        if path.exists() and not is_empty_folder:
            raise InputError(
                f"{path} is no experiment's, and a benchmark writes to that name; move it, or "
                "choose another folder"
            )


def require_same_experiment(folder: Path, given: ExperimentFile, fresh: Record) -> None:
    """Refuse unless `given`, under the folder's defaults, is its experiment.

    `fresh` is what `given` means under today's defaults.
    """
    experiment, defaults = stored.read_experiment(folder)
    with files.reading(folder / stored.EXPERIMENT_FILE, "experiment"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ProblemWarning)  # `fresh` has given them all
        there = _comparable(experiment)
        here = _comparable(given.resolve(defaults))
        today = _comparable(fresh)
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


def update_tracks(folder: Path, fresh: Record) -> None:
    """Give the folder's methods the tracks that `fresh` declares. Their results stay."""
    experiment, defaults = stored.read_experiment(folder)
    declared = {m["name"]: {"track": m["track"]} for m in fresh["methods"] if "track" in m}
    methods = [without_track(m) | declared.get(m["name"], {}) for m in experiment["methods"]]
    if records.tagged(methods) != records.tagged(experiment["methods"]):
        stored.write_experiment(folder, experiment | {"methods": methods}, defaults)


@dataclass
class Remaining:
    """What one problem still needs.

    Attributes:
        solve: The job that finds its reference.
        solved: Whether that reference is in the folder.
        jobs: The jobs to score against it.
        known_exactly: Whether a stored result has the exact J*.
    """

    solve: Record
    solved: bool = False
    jobs: list[Record] = field(default_factory=list)
    known_exactly: bool = False


def _has_reference(folder: Path, result: Record) -> bool:
    """Format 1 stored no solutions, and a user may have deleted one for its size."""
    path = stored.reference_path(folder, result["job"])
    if "reference_sha256" not in result or not path.exists():
        return False
    with files.reading(path, "solution"):
        if records.file_digest(path) != result["reference_sha256"]:
            raise ValueError("it does not match its checksum")
    return True


def require_same_code(folder: Path, found: Results, check: CodeCheck) -> None:
    """The stored results must not come from other code than the rest will."""
    changes: dict[str, str] = {}  # by method
    outdated = []
    for result in found.records:
        path = stored.result_path(folder, result["job"])
        with files.reading(path, "result"):
            if change := check.change(result):
                changes.setdefault(result["job"]["method"]["name"], change)
                outdated.append(path)
    if outdated:
        what = [f"the method {name!r} has changed (in {part})" for name, part in changes.items()]
        raise InputError(
            f"{', and '.join(what)} since it made its results in {folder}; choose a new folder, or "
            f"delete these from {outdated[0].parent} to run it again: "
            f"{', '.join(path.name for path in outdated)}"
        )


def remaining(folder: Path, found: Results) -> dict[str, Remaining]:
    """By problem, for those that lack a result."""
    left: dict[str, Remaining] = {}
    for job in found.missing:  # a problem's first job is the one that solves it
        name = job["problem_name"]
        if job["method"] is None:
            left[name] = Remaining(job)
            continue
        if name not in left:
            reference = found.references[name]
            left[name] = Remaining(reference["job"], _has_reference(folder, reference))
        left[name].jobs.append(job)
    for name, optimum in optima(found).items():
        if name in left:
            left[name].known_exactly = optimum["exact"]
    return left
