"""The units of an experiment. Jobs and outcomes are plain data, so workers share no disk."""

import hashlib
import re
import threading
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

from agedist_agents.experiments.spec import Record
from agedist_agents.runs import library_versions, run_files
from agedist_agents.training import train
from agedist_baselines import Solution, evaluate, frontier, solve
from agedist_baselines.methods.solution import value_function
from agedist_baselines.sampling.chains import CHAINS, visits
from agedist_baselines.sampling.simulation import default_warmup, regrets
from agedist_baselines.scoring import policy_names
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem, ProblemWarning
from agedist_env.observations import Policy

_DEPARTURE_ROUNDS = 250
_one_at_a_time = threading.Lock()  # agents seed global generators, so a process runs one job


@dataclass(frozen=True)
class Outcome:
    """A job's result with its run's files, or the error that ended it."""

    result: Record = field(default_factory=dict)
    run: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


def _file_name(*parts: object) -> str:
    """Readable, and safe and distinct whatever the user's names hold."""
    words = re.sub(r"[^a-z0-9]+", "-", " ".join(str(p) for p in parts if p is not None).lower())
    return f"{words.strip('-')[:60]}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:8]}"


def plan(experiment: Record) -> list[Record]:
    """Every job, by problem. The job without a method solves the problem and its frontier."""
    shared = {
        key: experiment[key] for key in ("eval_steps", "eval_seed", "curve_points", "time_budget")
    }
    jobs = []
    for entry in experiment["problems"]:
        base = shared | {"problem_name": entry["name"], "problem": entry["problem"]}
        jobs.append(base | {"id": _file_name(entry["name"]), "method": None, "seed": None})
        for method in experiment["methods"]:
            if entry["name"] in method["problems"]:
                for seed in experiment["seeds"] if method["kind"] == "agent" else [None]:
                    name = _file_name(entry["name"], method["name"], seed)
                    jobs.append(base | {"id": name, "method": method, "seed": seed})
    return jobs


@lru_cache(maxsize=1)
def _solution(problem: Problem, time_budget: float) -> Solution:
    """Each worker solves for itself, and all get the same answer."""
    return solve(problem, time_budget=time_budget)


def _departures(policy: Policy, solution: Solution, seed: int) -> list[list[float]]:
    """Rows of the reference's age, the policy's age, how often, and the cost per speaking time."""
    problem, values = solution.problem, value_function(solution)
    run, skip = visits(policy, problem, generator_for(seed, Purpose.SCORE)), default_warmup(problem)
    counts, costs = Counter[tuple[int, int]](), dict[tuple[int, int], float]()
    for observations, sent in islice(run, skip, skip + _DEPARTURE_ROUNDS):
        best = values.act(observations)
        extra = regrets(values, observations, sent) - regrets(values, observations, best)
        for pair, cost in zip(zip(best.tolist(), sent.tolist(), strict=True), extra, strict=True):
            counts[pair] += 1
            costs[pair] = costs.get(pair, 0.0) + float(cost)
    total = _DEPARTURE_ROUNDS * CHAINS
    return [[*pair, counts[pair] / total, costs[pair] / total] for pair in sorted(counts)]


def _learn(job: Record, solution: Solution) -> tuple[Policy, Record, dict[str, bytes]]:
    source, settings, seed = job["method"]["source"], job["method"]["settings"], job["seed"]
    if policy_names.is_import_path(source):
        agent, start = policy_names.import_callable(source), time.perf_counter()
        policy = agent(solution.problem, seed=seed, **settings)
        return (
            policy,
            {"steps": settings["steps"], "seconds": time.perf_counter() - start, "curve": []},
            {},
        )
    options: dict[str, Any] = {"curve_points": job["curve_points"], "solution": solution}
    run = train(solution.problem, source, seed=seed, settings=settings, **options)
    return (
        run.policy,
        {"steps": run.steps, "seconds": run.seconds, "curve": run.curve},
        run_files(run),
    )


def _perform(job: Record, problem: Problem) -> Outcome:
    solution, method = _solution(problem, job["time_budget"]), job["method"]
    if method is None:
        boundary = frontier(problem, max_solves=40, time_budget=job["time_budget"] / 8)
        return Outcome({"solution": solution.to_dict(), "frontier": boundary.to_dict()})
    if method["kind"] == "agent":
        policy, result, run = _learn(job, solution)
    else:
        policy, run = policy_names.policy_named(method["source"], solution), {}
        result = {"parameter": policy_names.parameter_of(policy)}
    score = evaluate(
        policy, problem, solution=solution, steps=job["eval_steps"], seed=job["eval_seed"]
    )
    if method["kind"] == "agent":
        result["departures"] = _departures(policy, solution, job["eval_seed"])
    return Outcome(result | {"score": score.to_dict()}, run)


def run_job(job: Record) -> Outcome:
    """Do one job. Its failure is an outcome too, and its warnings go into its result."""
    try:
        with _one_at_a_time, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ProblemWarning)
            problem = Problem.from_dict(job["problem"])
            outcome = _perform(job, problem)
    except (Exception, SystemExit):
        return Outcome(error=traceback.format_exc())
    notes = sorted({str(w.message) for w in caught if issubclass(w.category, ProblemWarning)})
    return Outcome(
        outcome.result | {"warnings": notes, "versions": library_versions()}, outcome.run
    )
