"""Doing one job. Jobs and outcomes are plain data, so workers share no disk."""

import copy
import inspect
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from agedist_agents.curves import Observer, curve_times
from agedist_agents.experiments.analysis.labels import all_settings
from agedist_agents.experiments.records import Job, Opaque, ScoreJob, SolveJob
from agedist_agents.experiments.running.own_code.imports import OwnImports
from agedist_agents.experiments.storage.formats import Scored, score_result_text, solve_result_text
from agedist_agents.runs import Run, library_versions, run_files
from agedist_agents.training import train
from agedist_baselines import Solution, explain, frontier, solve
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.scoring.score import warn_of_reference
from agedist_baselines.solving.reference import MEMORY_BUDGET, TIME_BUDGET, shipped
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError, Problem, ProblemWarning
from agedist_env.observations import Policy
from agedist_env.support.errors import show, warn, whole_number

_PICTURE_STEPS = 32_000  # of an agent's explanation

REPORT = "report_policy"  # the parameter through which a user's agent gets a learning curve
_FRONTIER_SOLVES = 40  # enough for a picture
_FRONTIER_TOLERANCE = 0.01  # likewise, where even the reference is not exact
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


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """When the block has ended, the list has each of its `ProblemWarning`s once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ProblemWarning)
        yield notes
    notes += sorted({str(w.message) for w in caught if issubclass(w.category, ProblemWarning)})


@contextmanager
def _only_for_pictures(what: str) -> Iterator[None]:
    """A failure of this block is a warning, so that the job's figures are kept."""
    try:
        yield
    except Exception as error:
        warn(f"the report has no picture of {what} ({type(error).__name__}: {error})")


def _reference(problem: Problem, seconds: float, gigabytes: float) -> tuple[Opaque, bytes]:
    """A solution's figures and its file. The solution is let go: the frontier needs its memory."""
    # Another problem's reference would take this one's memory.
    _loaded.cache_clear()
    free = available_memory() / GIGABYTE
    ready = shipped(problem) if (seconds, gigabytes) == (TIME_BUDGET, MEMORY_BUDGET) else None
    solution = ready or solve(problem, time_budget=seconds, memory_budget=gigabytes)
    if not (ready or solution.exact) and free < gigabytes:
        warn(
            f"only {free:.2g} GB of the memory_budget of {gigabytes:g} was free, so another "
            "machine may find a tighter reference"
        )
    with tempfile.TemporaryDirectory() as scratch:
        solution.save(Path(scratch, "reference"))
        return solution.to_dict(), Path(scratch, "reference").read_bytes()


def _solve(job: SolveJob) -> Outcome:
    options = job.options
    with _noting_warnings() as notes:
        problem = Problem.from_dict(job.problem.to_dict())  # anew, for what it warns of
        figures, reference = _reference(problem, options.time_budget, options.memory_budget)
        boundary = None
        # The picture shows how wide the frontier's band is, so that needs no warning.
        with _only_for_pictures("the frontier"), warnings.catch_warnings(action="ignore"):
            boundary = frontier(
                problem,
                tolerance=None if figures["exact"] else _FRONTIER_TOLERANCE,
                max_solves=_FRONTIER_SOLVES,
                time_budget=options.time_budget * _FRONTIER_SHARE,
                memory_budget=options.memory_budget,
            )
    text = solve_result_text(job, figures, reference, boundary, notes, library_versions())
    return Outcome(text, reference=reference)


def _takes_reports(agent: Callable[..., object], settings: Opaque) -> bool:
    try:
        return REPORT in inspect.signature(agent).parameters and REPORT not in settings
    except ValueError:  # compiled code may have no signature to show
        return False


def _train_own(
    agent: Callable[..., object], job: ScoreJob, solution: Solution
) -> tuple[Policy, Scored]:
    """Call a user's agent."""
    settings = copy.deepcopy(dict(job.method.settings))
    steps = whole_number("steps", settings["steps"], 1)
    points = job.options.curve_points
    observer = Observer(
        solution.problem, solution, curve_times(steps, points, job.options.curve_start)
    )

    def report_policy(done: int, policy: Policy) -> None:
        observer(whole_number("the steps reported", done, 0), lambda: policy)

    reports = _takes_reports(agent, settings)
    if reports:
        settings[REPORT] = report_policy
    start = time.perf_counter()
    policy = agent(solution.problem, seed=job.seed, **settings)
    seconds = time.perf_counter() - start - observer.seconds
    if not callable(policy):
        raise InputError(f"the agent returned {show(policy)}; let it return its trained policy")
    observer.steps = max(observer.steps, steps)
    observer.measure(lambda: policy, for_curve=reports and points > 0, for_log=False)
    return policy, Scored(steps=observer.steps, seconds=seconds, curve=observer.curve)


def _policy_of(
    job: ScoreJob, solution: Solution, own: OwnImports
) -> tuple[Policy, Scored, Run | None]:
    """Train or find the method's policy. With it come its facts, and a built-in agent's run."""
    source = job.method.source
    is_own = own.has(source)
    seed = job.options.eval_seed if job.seed is None else job.seed
    method: Any = own.load(source, job.problem, seed) if is_own else None
    if job.method.kind == "policy":
        if is_own:
            policy = policy_names.own_policy(method, solution.problem, lambda: solution)
        else:
            policy = policy_names.policy_named(source, solution)
        return policy, Scored(parameter=policy_names.parameter_of(policy)), None
    if is_own:
        return *_train_own(method, job, solution), None
    run = train(
        solution.problem,
        source,
        seed=job.seed or 0,
        settings=all_settings(job.method),
        curve_points=job.options.curve_points,
        curve_start=job.options.curve_start,
        solution=solution,
    )
    found = Scored(steps=run.steps, seconds=run.seconds, curve=run.curve, horizon=run.horizon)
    return run.policy.trusted, found, run


def _score(job: ScoreJob, reference: str, own: OwnImports) -> Outcome:
    with warnings.catch_warnings(action="ignore"):  # the job that solved it has told them
        solution = _loaded(reference)
    steps = job.options.eval_steps
    seed = job.options.eval_seed
    with _noting_warnings() as notes:
        policy, found, run = _policy_of(job, solution, own)
        score = measure(policy, solution.problem, solution, "auto", steps, None, seed)
        warn_of_reference(score, of_width=False)  # the table's intervals allow for the width
        if job.method.kind == "agent":
            # The score has given any warning that its explanation would.
            with (
                _only_for_pictures("what the agent does"),
                warnings.catch_warnings(action="ignore"),
            ):
                found.explanation = explain(
                    policy,
                    solution.problem,
                    solution=solution,
                    method="sampled",
                    steps=_PICTURE_STEPS,
                    seed=seed,
                )
        if own.has(job.method.source):
            found.code = own.record(job.method.source)
    text = score_result_text(job, score, found, notes, library_versions())
    return Outcome(text, run_files(run) if run else {})


def run_job(job: Job, reference: str | None, own: OwnImports) -> Outcome:
    """Do a job. A `ScoreJob` needs the path of its problem's solution, `reference`."""
    match job:
        case SolveJob():
            return _solve(job)
        case ScoreJob():
            return _score(job, str(reference), own)
