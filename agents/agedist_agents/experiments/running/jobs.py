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

from agedist_agents import older_formats
from agedist_agents.curves import Observer, curve_times
from agedist_agents.experiments.behaviour import behaviour, optimal_sample
from agedist_agents.experiments.folder import result_text
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.running.own_code.imports import OwnImports
from agedist_agents.runs import Run, library_versions, run_files
from agedist_agents.training import train
from agedist_baselines import Solution, frontier, solve
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.scoring.score import warn_of_reference
from agedist_baselines.support import records
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError, Problem, ProblemWarning
from agedist_env.observations import Policy
from agedist_env.support.errors import show, warn, whole_number

REPORT = "report_policy"  # the parameter through which a user's agent gets a learning curve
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
    """The solution in a file. A worker's next job is mostly on the same problem."""
    return Solution.load(reference)


def _solve(job: Record) -> tuple[Record, bytes]:
    """The figures of a problem's reference and frontier, and the reference as a file."""
    problem = Problem.from_dict(job["problem"])
    seconds = job["time_budget"]
    gigabytes = job["memory_budget"]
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
    del solution  # the frontier needs its memory
    boundary = frontier(
        problem,
        max_solves=_FRONTIER_SOLVES,
        time_budget=seconds * _FRONTIER_SHARE,
        memory_budget=gigabytes,
    )
    return result | {"frontier": boundary.to_dict()}, reference


def _takes_reports(agent: Any, settings: Record) -> bool:
    try:
        return REPORT in inspect.signature(agent).parameters and REPORT not in settings
    except ValueError:  # compiled code may have no signature to show
        return False


def _train_own(agent: Any, job: Record, solution: Solution) -> tuple[Policy, Record]:
    """Call a user's agent. Returns its policy, and the facts of its training."""
    settings = copy.deepcopy(job["method"]["settings"])
    steps = settings["steps"]
    due = curve_times(steps, job["curve_points"], job["curve_start"])
    observer = Observer(solution.problem, solution, due)

    def report_policy(done: int, policy: Policy) -> None:
        observer(whole_number("the steps reported", done, 0), lambda: policy)

    reports = _takes_reports(agent, settings)
    if reports:
        settings[REPORT] = report_policy
    start = time.perf_counter()
    policy = agent(solution.problem, seed=job["seed"], **settings)
    seconds = time.perf_counter() - start - observer.seconds
    if not callable(policy):
        raise InputError(f"the agent returned {show(policy)}; let it return its trained policy")
    observer.steps = max(observer.steps, steps)
    observer.measure(lambda: policy, for_curve=reports and job["curve_points"] > 0, for_log=False)
    return policy, {"steps": observer.steps, "seconds": seconds, "curve": observer.curve}


def _train_built_in(job: Record, solution: Solution) -> Run:
    agent = job["method"]["source"]
    return train(
        solution.problem,
        agent,
        seed=job["seed"],
        settings=older_formats.complete_settings(agent, job["method"]["settings"]),
        curve_points=job["curve_points"],
        curve_start=job["curve_start"],
        solution=solution,
    )


def _policy_of(
    job: Record, solution: Solution, own: OwnImports
) -> tuple[Policy, Record, Run | None]:
    """Train or find the method's policy. With it come its facts, and a built-in agent's run."""
    source = job["method"]["source"]
    is_own = own.has(source)
    if job["method"]["kind"] == "policy":
        if is_own:
            policy = policy_names.own_policy(own.load(source), solution.problem, lambda: solution)
        else:
            policy = policy_names.policy_named(source, solution)
        return policy, {"parameter": policy_names.parameter_of(policy)}, None
    if is_own:
        policy, facts = _train_own(own.load(source), job, solution)
        return policy, facts, None
    run = _train_built_in(job, solution)
    facts = {"steps": run.steps, "seconds": run.seconds, "curve": run.curve, "horizon": run.horizon}
    return run.policy.trusted, facts, run


def _score(job: Record, solution: Solution, own: OwnImports) -> tuple[Record, dict[str, bytes]]:
    """A method's result, and its run's files."""
    policy, result, run = _policy_of(job, solution, own)
    seed = job["eval_seed"]
    score = measure(policy, solution.problem, solution, "auto", job["eval_steps"], None, seed)
    warn_of_reference(score, of_width=False)  # the table's intervals and differences allow for it
    result["score"] = score.to_dict()
    estimate = score._estimate
    if estimate and estimate.errors:
        result["sampling"] = {"errors": estimate.errors, "resolution": estimate.resolution}
    if job["method"]["kind"] == "agent":
        result |= behaviour(policy, solution, seed)
    if own.has(job["method"]["source"]):
        result["code"] = own.record(job["method"]["source"])
    return result, run_files(run) if run else {}


def run_job(job: Record, reference: str | None, own: OwnImports) -> Outcome:
    """Do a job against the solution in the file `reference`, or find that solution."""
    solution = b""
    run: dict[str, bytes] = {}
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
