"""Doing one job. Jobs and outcomes are plain data, so workers share no disk."""

import copy
import numbers
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from agedist_agents.experiments.folder import result_text
from agedist_agents.experiments.own_code.imports import OwnImports
from agedist_agents.experiments.plan import Record
from agedist_agents.runs import library_versions, run_files
from agedist_agents.training import train
from agedist_baselines import Solution, evaluate, frontier, solve
from agedist_baselines.methods.solution import value_function
from agedist_baselines.sampling.chains import CHAINS, visits
from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import records
from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem, ProblemWarning
from agedist_env.observations import Policy
from agedist_env.support.errors import warn

_DEPARTURE_ROUNDS = 250  # of each chain: enough for a picture
_FRONTIER_SOLVES = 40  # likewise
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
    _loaded.cache_clear()  # another problem's reference would take this one's memory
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


def _departures(policy: Policy, solution: Solution, seed: int) -> list[list[float]]:
    """Rows of the reference's age, the policy's age, how often, and the cost per speaking time."""
    problem, values = solution.problem, value_function(solution)
    run, skip = visits(policy, problem, generator_for(seed, Purpose.SCORE)), default_warmup(problem)
    counts, costs = Counter[tuple[int, int]](), dict[tuple[int, int], float]()
    for observations, sent in islice(run, skip, skip + _DEPARTURE_ROUNDS):
        best = values.act(observations)
        extra = values.regrets(observations, sent) - values.regrets(observations, best)
        for pair, cost in zip(zip(best.tolist(), sent.tolist(), strict=True), extra, strict=True):
            counts[pair] += 1
            costs[pair] = costs.get(pair, 0.0) + float(cost)
    total = _DEPARTURE_ROUNDS * CHAINS
    return [[*pair, counts[pair] / total, costs[pair] / total] for pair in sorted(counts)]


def _learn(
    job: Record, solution: Solution, own: OwnImports
) -> tuple[Policy, Record, dict[str, bytes]]:
    source, settings, seed = job["method"]["source"], job["method"]["settings"], job["seed"]
    if policy_names.is_import_path(source):
        agent, start = own.load(source), time.perf_counter()
        policy = agent(solution.problem, seed=seed, **copy.deepcopy(settings))
        seconds = time.perf_counter() - start
        return policy, {"steps": settings["steps"], "seconds": seconds, "curve": []}, {}
    options: dict[str, Any] = {"curve_points": job["curve_points"], "solution": solution}
    run = train(solution.problem, source, seed=seed, settings=settings, **options)
    facts = {"steps": run.steps, "seconds": run.seconds, "curve": run.curve}
    return run.policy, facts, run_files(run)


def _score(job: Record, solution: Solution, own: OwnImports) -> tuple[Record, dict[str, bytes]]:
    """A method's result, and its run's files."""
    source, trained = job["method"]["source"], job["method"]["kind"] == "agent"
    is_own = policy_names.is_import_path(source)
    if trained:
        policy, result, run = _learn(job, solution, own)
    else:
        policy = own.load(source) if is_own else policy_names.policy_named(source, solution)
        parameter: Any = policy_names.parameter_of(policy)
        whole = isinstance(parameter, numbers.Integral)
        result, run = {"parameter": int(parameter) if whole else None}, {}
    steps, seed = job["eval_steps"], job["eval_seed"]
    score = evaluate(policy, solution.problem, solution=solution, steps=steps, seed=seed)
    result["score"] = score.to_dict()
    if trained:
        result["departures"] = _departures(policy, solution, seed)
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
