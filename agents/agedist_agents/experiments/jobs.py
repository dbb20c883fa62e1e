"""Doing one job. Jobs and outcomes are plain data, so workers share no disk."""

import copy
import inspect
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from agedist_agents.curves import Observer, curve_times
from agedist_agents.experiments.behaviour import behaviour, optimal_sample
from agedist_agents.experiments.folder import result_text
from agedist_agents.experiments.own_code.imports import OwnImports
from agedist_agents.experiments.plan import Record
from agedist_agents.runs import library_versions, run_files
from agedist_agents.settings import stored_settings
from agedist_agents.training import train
from agedist_baselines import Solution, frontier, solve
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.scoring.score import warn_of_reference
from agedist_baselines.support import records
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import Problem, ProblemWarning
from agedist_env.observations import Policy
from agedist_env.support.errors import warn, whole_number

_REPORT = "report_policy"
_FRONTIER_SOLVES = 40  # enough for a picture
_FRONTIER_SHARE = 1 / 8  # of the time budget, for each of those solves


@dataclass(frozen=True)
class Outcome:
    """What a job leaves to be stored, or the error that ended it.

    Attributes:
        result: The text of its result file.
        run: The files of the agent that it trained.
        reference: The file of the solution that it found.
    """

    result: str = ""
    run: dict[str, bytes] = field(default_factory=dict)
    reference: bytes = b""
    error: str = ""


@lru_cache(maxsize=1)
def _loaded(reference: str) -> Solution:
    return Solution.load(reference)


def _solve(job: Record) -> tuple[Record, bytes]:
    """The figures of a problem's reference and frontier, and the reference as a file."""
    problem, seconds, gigabytes = (
        Problem.from_dict(job["problem"]),
        job["time_budget"],
        job["memory_budget"],
    )
    # Another problem's reference would take this one's memory.
    _loaded.cache_clear()
    optimal_sample.cache_clear()
    free = available_memory() / GIGABYTE
    solution = solve(problem, time_budget=seconds, memory_budget=gigabytes)
    if not solution.exact and free < gigabytes:
        warn(
            f"only {free:.2g} GB of the memory_budget of {gigabytes:g} was free, so another "
            "machine may find a tighter reference"
        )
    with tempfile.TemporaryDirectory() as scratch:
        solution.save(Path(scratch, "reference"))
        reference = Path(scratch, "reference").read_bytes()
    result = {"solution": solution.to_dict(), "reference_sha256": records.digest(reference)}
    del solution
    boundary = frontier(
        problem,
        max_solves=_FRONTIER_SOLVES,
        time_budget=seconds * _FRONTIER_SHARE,
        memory_budget=gigabytes,
    )
    return result | {"frontier": boundary.to_dict()}, reference


def _learn_own(agent: Any, job: Record, solution: Solution) -> tuple[Policy, Record]:
    """An agent with the parameter `report_policy` gets a function that measures its curve."""
    settings, points = copy.deepcopy(job["method"]["settings"]), job["curve_points"]
    steps, problem = settings["steps"], solution.problem
    observer = Observer(problem, solution, curve_times(steps, points), [], lambda _: None)
    try:
        reports = _REPORT in inspect.signature(agent).parameters and _REPORT not in settings
    except ValueError:  # compiled code may have no signature to show
        reports = False
    if reports:
        settings[_REPORT] = lambda done, policy: observer(
            whole_number("the steps reported", done, 0), lambda: policy
        )
    start = time.perf_counter()
    policy = agent(problem, seed=job["seed"], **settings)
    seconds = time.perf_counter() - start - observer.seconds
    observer.steps = max(observer.steps, steps)
    observer.measure(lambda: policy, reports and points > 0, False)
    return policy, {"steps": observer.steps, "seconds": seconds, "curve": observer.curve}


def _learn(
    job: Record, solution: Solution, own: OwnImports
) -> tuple[Policy, Record, dict[str, bytes]]:
    source = job["method"]["source"]
    if policy_names.is_import_path(source):
        return *_learn_own(own.load(source), job, solution), {}
    settings = stored_settings(source, job["method"]["settings"])
    options: dict[str, Any] = {"curve_points": job["curve_points"], "solution": solution}
    run = train(solution.problem, source, seed=job["seed"], settings=settings, **options)
    facts = {"steps": run.steps, "seconds": run.seconds, "curve": run.curve, "horizon": run.horizon}
    return run.policy.trusted, facts, run_files(run)


def _score(job: Record, solution: Solution, own: OwnImports) -> tuple[Record, dict[str, bytes]]:
    """A method's result, and its run's files."""
    source, trained = job["method"]["source"], job["method"]["kind"] == "agent"
    is_own = policy_names.is_import_path(source)
    if trained:
        policy, result, run = _learn(job, solution, own)
    else:
        if is_own:
            policy = policy_names.own_policy(own.load(source), solution.problem, lambda: solution)
        else:
            policy = policy_names.policy_named(source, solution)
        result, run = {"parameter": policy_names.parameter_of(policy)}, {}
    steps, seed = job["eval_steps"], job["eval_seed"]
    score = measure(policy, solution.problem, solution, "auto", steps, None, seed)
    warn_of_reference(score, of_width=False)  # the table's intervals and differences allow for it
    result["score"] = score.to_dict()
    if score._estimate and score._estimate.errors:
        errors, resolution = score._estimate.errors, score._estimate.resolution
        result["sampling"] = {"errors": errors, "resolution": resolution}
    if trained:
        result |= behaviour(policy, solution, seed)
    if is_own:
        result["code"] = own.record(source)
    return result, run


def run_job(job: Record, reference: str | None, own: OwnImports) -> Outcome:
    """Do a job against the solution in the file `reference`, or find that solution."""
    solution, run = b"", dict[str, bytes]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ProblemWarning)
        if reference is None:
            result, solution = _solve(job)
        else:
            with warnings.catch_warnings(action="ignore"):  # the job that solved it has told them
                best = _loaded(reference)
            result, run = _score(job, best, own)
    notes = sorted({str(w.message) for w in caught if issubclass(w.category, ProblemWarning)})
    result |= {"warnings": notes, "versions": library_versions()}
    return Outcome(result_text(job, result), run, solution)
