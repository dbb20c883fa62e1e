"""How often scores, the meter, replays and lower bounds are right, on generated policies and W.

Usage: generated_coverage.py [PART [CASES [FIRST_SEED]]], where PART is scores, meter, replay,
receiver or bounds. A figure counts as right if its interval holds the truth, which comes from a
chain that the library does not use.
"""

import collections
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import row, table
from scipy import stats

from agedist_baselines import RecordRegret, adp, evaluate, explain, replay, solve
from agedist_baselines.sampling.chains import stepper
from agedist_baselines.support.estimates import Estimate
from agedist_env import InputError, Trace

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from generated_policies import MEMORIES, NOISES, RULES, Case, LengthRule, generated, true_receiver
from generated_values import ODDITIES, STEPS, generated_worth

ROUNDING = 1e-8


def quietly(function, *arguments, **keywords):
    """The result, or None if it came with a warning about the policy."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **keywords)
    about_reference = ("the bracket", "the policy beats")
    return result if all(str(w.message).startswith(about_reference) for w in caught) else None


def reference(problem):
    with warnings.catch_warnings(action="ignore"):
        return solve(problem, time_budget=0.2)


def holds(score, cost, age):
    return {
        "cost": abs(score.cost - cost) <= score.cost_margin + ROUNDING,
        "age": abs(score.excess_age - age) <= 2 * score.age_stderr + ROUNDING,
    }


def difference_margin(first, second):
    """That of a paired difference, as experiments compute it."""
    if not (first._estimate.errors and second._estimate.errors):
        return first.cost_margin + second.cost_margin
    errors = np.subtract(first._estimate.errors, second._estimate.errors)
    resolution = max(first._estimate.resolution, second._estimate.resolution)
    return Estimate.of(errors, resolution).margin(0.975)


def scores(case, seed):
    """`evaluate`, and the difference from the policy's first rule alone."""
    options = {"solution": reference(case.problem), "steps": 64_000, "seed": seed}
    score = quietly(evaluate, case.policy(seed), case.problem, **options)
    if score is None:
        return {"warned": True}
    cost, age = case.truth()
    outcome = {"exact": score.method == "exact", **holds(score, cost, age)}
    plain = Case(case.problem, case.rules[-1:])
    rival = quietly(evaluate, plain.policy(seed), case.problem, method="sampled", **options)
    if rival:
        error = score.cost - rival.cost - (cost - plain.truth()[0])
        outcome |= {
            "paired": True,
            "difference": abs(error) <= difference_margin(score, rival) + ROUNDING,
        }
    return outcome


def meter(case, seed):
    """The meter, on 64 environments for 2,000 steps."""
    if case.memory == "drawn once":  # the meter scores the agent that it sees, which is one draw
        return None
    envs = gym.make_vec(
        "agedist_env:AgeDistortion-v0", 64, problem=case.problem, max_episode_steps=None
    )
    metered = RecordRegret(envs, reference(case.problem))
    policy = stepper(case.policy(seed), 64)
    observations = metered.reset(seed=64 * seed)[0]
    for _ in range(2000):
        observations = metered.step(policy(observations))[0]
    try:
        score = quietly(metered.score)
    except InputError:
        score = None
    return holds(score, *case.truth()) if score else {"warned": True}


def replays(case, seed):
    """`replay`, on 300 speaking times."""
    rng, problem = np.random.default_rng(seed), case.problem
    times = np.cumsum(rng.geometric(1 / problem.mean_gap, 300))
    levels = (rng.random(times[-1]) < problem.level_probs[1]).astype(int)
    found = replay(case.policy(seed), problem, Trace(times, np.array(problem.values)[levels]))
    margin = stats.t.ppf(0.975, 9) * found.stderr + ROUNDING
    return {"exact": found.exact, "cost": abs(found.cost - case.truth_on(times, levels)) <= margin}


def receiver(case, seed):
    """`explain`'s share of slots with an age over 6, and its loss rate of the higher level."""
    options = {"solution": reference(case.problem), "steps": 25_600, "seed": seed}
    found = quietly(explain, case.policy(seed), case.problem, method="sampled", **options)
    if found is None:
        return {"warned": True}
    tail, loss = true_receiver(case, 6)
    return {
        "tail": abs(found.age_tail[6] - tail) <= 2 * found.age_tail_stderr[6],
        "loss": abs(found.loss_rates[1] - loss) <= 2 * found.loss_rates_stderr[1],
    }


def policies(measure, seeds):
    """A row for each kind. Every case is of one kind of rule, of noise and of memory."""
    counts = collections.defaultdict(collections.Counter)
    for seed in seeds:
        case = generated(seed)
        outcome = measure(case, seed)
        if outcome is None:
            continue
        rules = RULES[isinstance(case.rules[0], LengthRule)]
        if not outcome.get("cost", True):
            print(
                "missed:",
                seed,
                rules,
                case.noise,
                case.epsilon,
                case.memory,
                len(case.rules),
                outcome,
                file=sys.stderr,
            )
        for kind in (rules, case.noise, case.memory, "all"):
            counts[kind].update({name: int(count) for name, count in outcome.items()}, cases=1)
    columns = [name for name in ("warned", "exact") if name in counts["all"]]
    figures = [
        name for name in ("cost", "age", "difference", "tail", "loss") if name in counts["all"]
    ]
    table(measure.__name__, "cases", *columns, *figures)
    for kind in (*RULES, *NOISES, *MEMORIES, "all"):
        count = counts[kind]
        given = dict.fromkeys(figures, count["cases"] - count["warned"]) | {
            "difference": count["paired"]
        }
        held = [f"{count[name]} of {given[name]}" for name in figures]
        if count:
            row(kind, count["cases"], *(count[name] for name in columns), *held)


def bounds(seeds):
    distances = collections.defaultdict(list)
    for seed in seeds:
        problem, optimum, oddity, worth = generated_worth(seed)
        bound = adp.lower_bound(problem, worth, steps=STEPS, seed=seed)
        distances[oddity].append(
            (1 - bound.lower / optimum, bound.estimate - 2.5 * bound.stderr > optimum + ROUNDING)
        )
    table("W", "cases", "missed", "missed by the standard error alone", "median distance")
    for oddity in ODDITIES:
        below, naive = np.transpose(distances[oddity])
        row(oddity, len(below), (below < 0).sum(), int(naive.sum()), f"{np.median(below):.1%}")


def main(part=None, cases=300, first=0):
    seeds = range(int(first), int(first) + int(cases))
    for name, measure in {
        "scores": scores,
        "meter": meter,
        "replay": replays,
        "receiver": receiver,
    }.items():
        if part in (None, name):
            policies(measure, seeds)
    if part in (None, "bounds"):
        bounds(seeds)


if __name__ == "__main__":
    main(*sys.argv[1:])
