"""Doing one job. Jobs and outcomes are plain data, so workers share no disk."""

import copy
import inspect
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, cast

from agedist_agents.agent import LearnedPolicy
from agedist_agents.curves import Observer, curve_times
from agedist_agents.experiments.analysis.labels import all_settings
from agedist_agents.experiments.records import (
    Opaque,
    ScoreJob,
    SolveJob,
    TransferJob,
    Work,
)
from agedist_agents.experiments.running.own_code.imports import OwnImports
from agedist_agents.experiments.storage.formats import Scored, score_result_text, solve_result_text
from agedist_agents.runs import Run, library_versions, run_files
from agedist_agents.training import train
from agedist_baselines import Explanation, Solution, explain, frontier, solve
from agedist_baselines.sampling.chains import AnyPolicy
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import measure
from agedist_baselines.scoring.score import warn_of_reference
from agedist_baselines.scoring.transfer import made_for, states_buffer, transferred, with_buffer
from agedist_baselines.solving.reference import MEMORY_BUDGET, TIME_BUDGET, shipped
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError, Problem, ProblemWarning
from agedist_env.problem_lists import Posed, longest_of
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
        results: The text of its result file, or of each of a `TransferJob`'s.
        run: The files of the agent that it trained.
        reference: The file of the solution that it found.
    """

    results: tuple[str, ...] = ()
    run: dict[str, bytes] = field(default_factory=dict)
    reference: bytes = b""
    error: str = ""


def pack_references(archive: Path, references: Sequence[Path]) -> None:
    """Make the one file that a `TransferJob` is sent, of the references of its jobs in turn."""
    with zipfile.ZipFile(archive, "w", strict_timestamps=False) as packed:
        for place, reference in enumerate(references):
            packed.write(reference, str(place))


@lru_cache(maxsize=1)
def _loaded(reference: str, place: int | None) -> Solution:
    """The solution in a file, or at a place in an archive. The next job mostly needs it too."""
    with warnings.catch_warnings(action="ignore"):  # the job that solved it has told them
        if place is None:
            return Solution.load(reference)
        with zipfile.ZipFile(reference) as packed, tempfile.TemporaryDirectory() as scratch:
            return Solution.load(packed.extract(str(place), scratch))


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


def _solution(problem: Problem, seconds: float, gigabytes: float) -> Solution:
    free = available_memory() / GIGABYTE
    ready = shipped(problem) if (seconds, gigabytes) == (TIME_BUDGET, MEMORY_BUDGET) else None
    solution = ready or solve(problem, time_budget=seconds, memory_budget=gigabytes)
    if not (ready or solution.exact) and free < gigabytes:
        warn(
            f"only {free:.2g} GB of the memory_budget of {gigabytes:g} was free, so another "
            "machine may find a tighter reference"
        )
    return solution


def _reference(problem: Problem, seconds: float, gigabytes: float) -> tuple[Opaque, bytes]:
    """A solution's figures and its file. The solution is let go: the frontier needs its memory."""
    # Another problem's reference would take this one's memory.
    _loaded.cache_clear()
    solution = _solution(problem, seconds, gigabytes)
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
    return Outcome((text,), reference=reference)


def _takes_reports(agent: Callable[..., object], settings: Opaque) -> bool:
    try:
        return REPORT in inspect.signature(agent).parameters and REPORT not in settings
    except ValueError:  # compiled code may have no signature to show
        return False


def _acting_on(problem: Problem, posed: Posed | None, policy: Any) -> AnyPolicy:
    """A policy that was made for `posed`, as it acts on `problem`. None stands for `problem`."""
    if posed is None:
        return cast(AnyPolicy, policy)
    if hasattr(policy, "on"):  # it is told its problem, as ours are after training on a list
        policy, posed = policy.on(problem), problem
    if states_buffer(policy):
        return transferred(policy, problem)
    size = longest_of(posed).buffer_size
    if size != problem.buffer_size:
        policy = with_buffer(policy, problem, size)
    if isinstance(posed, tuple) and size > problem.buffer_size:
        # In a list's environment a shorter problem keeps its own K, and the rest is left empty.
        policy = with_buffer(policy, problem, problem.buffer_size)
    return cast(AnyPolicy, policy)


def _curve_points(job: ScoreJob) -> int:
    """An agent of one problem is followed on that problem alone."""
    is_elsewhere = isinstance(job.method.train_on, Problem) and job.method.is_unseen(job.problem)
    return 0 if is_elsewhere else job.options.curve_points


def _train_own(
    agent: Callable[..., object], job: ScoreJob, solution: Solution
) -> tuple[object, Scored]:
    """Call a user's agent."""
    settings = copy.deepcopy(dict(job.method.settings))
    steps = whole_number("steps", settings["steps"], 1)
    points = _curve_points(job)
    observer = Observer(
        solution.problem, solution, curve_times(steps, points, job.options.curve_start)
    )
    posed = job.method.train_on
    watched = partial(_acting_on, solution.problem, posed)

    def report_policy(done: int, policy: object) -> None:
        observer(whole_number("the steps reported", done, 0), lambda: watched(policy))

    reports = _takes_reports(agent, settings)
    if reports:
        settings[REPORT] = report_policy
    given = list(posed) if isinstance(posed, tuple) else posed or solution.problem
    start = time.perf_counter()
    policy = agent(given, seed=job.seed, **settings)
    seconds = time.perf_counter() - start - observer.seconds
    if not (callable(policy) or (posed and hasattr(policy, "on"))):
        raise InputError(f"the agent returned {show(policy)}; let it return its trained policy")
    if isinstance(posed, tuple) and not hasattr(policy, "on") and made_for(cast(AnyPolicy, policy)):
        warn(  # as `as_policy(model, problems[0])` is, which would show a model the wrong context
            "the agent was trained on a list, and returned a policy for one problem, which acts "
            "everywhere as it would there; to tell it each problem, return an object whose "
            "on(problem) gives the policy"
        )
    observer.steps = max(observer.steps, steps)
    observer.measure(lambda: watched(policy), for_curve=reports and points > 0, for_log=False)
    return policy, Scored(steps=observer.steps, seconds=seconds, curve=observer.curve)


def _policy_of(
    job: ScoreJob, solution: Solution, own: OwnImports
) -> tuple[object, Scored, Run | None]:
    """Train or find the method's policy. With it come its facts, and a built-in agent's run."""
    source = job.method.source
    options = job.options
    posed = job.method.train_on or solution.problem
    problem = longest_of(posed)
    is_own = own.has(source)
    seed = options.eval_seed if job.seed is None else job.seed
    method: Any = own.load(source, problem, seed) if is_own else None
    if job.method.kind == "policy":

        @cache
        def solved() -> Solution:
            if problem == solution.problem:
                return solution
            return _solution(problem, options.time_budget, options.memory_budget)

        if is_own:
            policy = policy_names.own_policy(method, problem, solved)
        else:
            policy = policy_names.policy_for(source, problem, solved)
        return policy, Scored(parameter=policy_names.parameter_of(policy)), None
    if is_own:
        return *_train_own(method, job, solution), None
    points = _curve_points(job)
    run = train(
        posed,
        source,
        seed=job.seed or 0,
        settings=all_settings(job.method),
        curve_points=points,
        curve_start=options.curve_start,
        solution=solution if points else None,
    )
    found = Scored(steps=run.steps, seconds=run.seconds, curve=run.curve, horizon=run.horizon)
    return run.policy, found, run


def _explanation(policy: AnyPolicy, solution: Solution, seed: int) -> Explanation:
    with warnings.catch_warnings(action="ignore"):  # the score has given any warning that it would
        return explain(
            policy,
            solution.problem,
            solution=solution,
            method="sampled",
            steps=_PICTURE_STEPS,
            seed=seed,
        )


def _score(
    jobs: Sequence[ScoreJob], solutions: Callable[[int], Solution], own: OwnImports
) -> Outcome:
    """Make the policy that these jobs share, and score it against the solution at each's place.

    One job gets the learning curve and the pictures: the first on a seen problem, or the first.
    """
    method = jobs[0].method
    options = jobs[0].options
    watched = min(range(len(jobs)), key=lambda place: method.is_unseen(jobs[place].problem))
    with _noting_warnings() as training_notes:
        made, facts, run = _policy_of(jobs[watched], solutions(watched), own)
    results = []
    for place, job in enumerate(jobs):
        solution = solutions(place)
        problem = solution.problem
        found = replace(facts, curve=facts.curve if place == watched else ())
        with _noting_warnings() as notes:
            policy = _acting_on(problem, method.train_on, made)
            if run and isinstance(policy, LearnedPolicy):
                found.horizon = policy.horizon  # after a list, it is at most this problem's K
                policy = policy.trusted
            score = measure(
                policy, problem, solution, "auto", options.eval_steps, None, options.eval_seed
            )
            warn_of_reference(score, of_width=False)  # the table's intervals allow for the width
            if method.kind == "agent" and place == watched:
                with _only_for_pictures("what the agent does"):
                    found.explanation = _explanation(policy, solution, options.eval_seed)
            if own.has(method.source):
                found.code = own.record(method.source)
        if place == watched:
            notes = sorted({*training_notes, *notes})
        results.append(score_result_text(job, score, found, notes, library_versions()))
    return Outcome(tuple(results), run_files(run) if run else {})


def run_job(job: Work, reference: str | None, own: OwnImports) -> Outcome:
    """Do a job. `reference` is the path of its solution, or of what `pack_references` made."""
    match job:
        case SolveJob():
            return _solve(job)
        case ScoreJob():
            return _score([job], lambda _: _loaded(str(reference), None), own)
        case TransferJob():
            return _score(job.jobs, partial(_loaded, str(reference)), own)
