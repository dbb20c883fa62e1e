"""Experiments that are not run, and results with chosen costs."""

import functools
from dataclasses import replace

from agedist_agents import Results
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.records import CurvePoint
from agedist_agents.experiments.storage.folder import read_findings
from agedist_agents.experiments.storage.formats import experiment_record
from agedist_baselines import min_distortion
from oracles import DATA, setting_a

PROBLEM = setting_a(4)
FLOOR = min_distortion(PROBLEM)


def load_experiment(source):
    """What `benchmark` would make of `source`, as `Results.experiment` has it."""
    return experiment_record(ExperimentFile.read(source).resolve().experiment)


@functools.cache
def _stored():
    return Results.load(DATA / "format4/experiment")


@functools.cache
def _trained():
    return read_findings(DATA / "format4/experiment").groups["A4", "td"][0]


def seed_result(seed=0, curve=None, points=7, departures=None, **score):
    """One seed's `ScoreResult`. `curve` maps steps to optimality gaps."""
    real = _trained()
    options = replace(real.job.options, curve_points=points)
    curve = tuple(CurvePoint(*point) for point in (curve or {}).items())
    return replace(
        real,
        job=replace(real.job, seed=seed, options=options),
        score=replace(real.score, **score),
        training=replace(real.training, curve=curve),
        departures=departures,
    )


def made_up(optima, costs, *, margin=0.0, tracks=None):
    """`optima` has each problem's J*, or its (lower, estimate, upper).

    `costs` is by method and then problem: a list over seeds for an agent, a number for a policy.
    """
    reference, agent, policy = _stored().records
    problems = [{"name": name, "problem": PROBLEM.to_dict()} for name in optima]
    records = []
    for name, optimum in optima.items():
        is_exact = not isinstance(optimum, tuple)
        lower, cost, upper = (optimum,) * 3 if is_exact else optimum
        known = {"lower": lower, "cost": cost, "upper": upper, "exact": is_exact}
        job = reference["job"] | {"problem_name": name}
        records.append(reference | {"job": job, "solution": reference["solution"] | known})

    methods = []
    for name, by_problem in costs.items():
        is_agent = any(isinstance(cost, list) for cost in by_problem.values())
        real = agent if is_agent else policy
        method = real["job"]["method"] | {"name": name, "source": "own:code"}
        method |= {"problems": list(by_problem)}
        if name in (tracks or {}):
            method["track"] = tracks[name]
        methods.append(method)
        for problem, given in by_problem.items():
            for seed, cost in enumerate(given) if is_agent else [(None, given)]:
                job = real["job"] | {"problem_name": problem, "method": method, "seed": seed}
                how = "sampled" if margin else "exact"
                score = real["score"] | {"cost": cost, "cost_margin": margin, "method": how}
                records.append(real | {"job": job, "score": score, "parameter": None})
    made = {"name": "made up", "problems": problems, "methods": methods}
    return Results(_stored().experiment | made, records)
