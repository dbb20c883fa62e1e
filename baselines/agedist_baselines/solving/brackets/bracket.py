"""A bracket on J* for problems past the exact methods.

Pilot samples choose the value function (see `choice`) and the size of each sample. The bounds
then come from a fresh one, so that no choice can bias them.
"""

import numpy as np

from agedist_baselines.sampling.relaxation import Sample
from agedist_baselines.sampling.simulation import Averages
from agedist_baselines.solving.brackets.candidates import Candidate
from agedist_baselines.solving.brackets.choice import LEAST_SAMPLE, choose
from agedist_baselines.solving.brackets.pilots import CONFIDENCE, Trial
from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.estimates import Estimate, Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.theory.extremes import min_distortion
from agedist_env import Problem
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of

_NEGLIGIBLE = 2e-5  # a width that is worth no further work unless it is asked for
_MARGINS_PER_SLACK = 0.25  # likewise, margins that are this small beside the slack between them
_WIDE = 1e-3  # a narrower bracket shows that the fit was good enough
_LEAST_GROWTH = 3  # each further sample is this many times the one before, or more


def assemble(candidate: Candidate, sample: Sample, risk: float) -> Solution:
    """Both bounds together fail with probability `risk` at most."""
    problem = candidate.values.problem
    cost = sample.policy.cost
    age = sample.policy.excess_age
    lower = sample.lower.mean - sample.lower.margin(1 - risk / 2)
    lower_method = f"path relaxation with {candidate.method} values"
    floor = min_distortion(problem) + problem.eta * variant_of(problem).least_age
    if floor >= lower:
        lower = floor
        lower_method = "least distortion"
    sampled = cost.count > 1 or lower > floor
    estimate = max(cost.mean, lower)
    upper = estimate + cost.margin(1 - risk / 2)
    if clearing := sample.clearing_cost:
        upper = max(upper, clearing.mean + clearing.margin(1 - risk / 2))
    return Solution(
        problem=problem,
        cost=estimate,
        distortion=max(estimate - problem.eta * age.mean, 0.0),
        excess_age=age.mean,
        lower=lower,
        upper=upper,
        exact=False,
        method=candidate.method,
        lower_method=lower_method,
        upper_method="simulated policy" if cost.count > 1 else "exact policy cost",
        confidence=CONFIDENCE if sampled else None,
        stderr=cost.stderr,
        age_stderr=age.stderr,
        _values=candidate.values,
    )


def _warn_of_causes(trial: Trial, is_wide: bool) -> None:
    """Say why the bracket of this final sample is wider than it need be."""
    if trial.candidate.is_poor and is_wide:
        warn(
            "the network's fit has not converged in this budget. The bounds on J* hold, but are "
            "wide, and the policy may be poor; raise time_budget, or use another seed"
        )
    if trial.sample.clearing_cost:
        warn(
            "the backlog mixes too slowly for this budget: the policy's runs from an empty and "
            "from a full buffer did not meet. The bounds on J* hold but are wide, and the policy's "
            "cost and excess age are rough; raise time_budget"
        )


def _until(trial: Trial, width: float, budget: Budget, generator: np.random.Generator) -> Solution:
    """Take ever larger samples until one's bracket is narrow enough, or the time is spent.

    Stopping at a lucky sample would bias the result. So each sample but the last is allowed only
    half of the risk that is left, and the chance that any of them fails is within the stated one.
    """
    risk = 1 - CONFIDENCE
    least = 0.0
    while True:
        seconds = max(least, trial.seconds_for(width * trial.cost - trial.slack, budget.left))
        last = seconds > budget.left / 2
        trial = Trial.of(trial.candidate, budget.left if last else seconds, budget, generator)
        found = assemble(trial.candidate, trial.sample, risk if last else risk / 2)
        if last or found.width <= width:
            _warn_of_causes(trial, found.width > width)
            return found
        risk /= 2
        least = _LEAST_GROWTH * seconds


def _sample_seconds(trial: Trial, budget: Budget) -> float:
    """How long to sample when no width is asked for: until more would gain little."""
    margins = _NEGLIGIBLE * trial.cost
    # A network's slack falls as its paths grow longer, so its pilot does not tell when to stop.
    if trial.candidate.values.exact_expectation:
        margins = max(margins, _MARGINS_PER_SLACK * trial.slack)
    return max(trial.seconds_for(margins, budget.left), LEAST_SAMPLE * budget.left)


def bracket(
    problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...], width: float | None
) -> Solution:
    """The narrowest bracket that `methods` give, or the quickest of the `width` asked for."""
    with task("Fitting approximate values"):
        trial = choose(problem, budget, seed, methods, width or _NEGLIGIBLE, bool(width))
    if problem.mean_gap == 1:  # every packet is sent at once, whatever the policy
        age = variant_of(problem).least_age
        certain = Averages(Estimate(problem.eta * age), Estimate(age))
        return assemble(trial.candidate, Sample(Estimate(0.0), certain), 0.0)
    generator = generator_for(seed, Purpose.LOWER_BOUND)
    budget = Budget(max(budget.left, LEAST_SAMPLE * budget.seconds), budget.memory)
    if width:
        return _until(trial, width, budget, generator)
    trial = Trial.of(trial.candidate, _sample_seconds(trial, budget), budget, generator)
    found = assemble(trial.candidate, trial.sample, 1 - CONFIDENCE)
    _warn_of_causes(trial, found.width > _WIDE)
    return found
