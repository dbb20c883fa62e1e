"""`evaluate`: how far a policy is from the optimum."""

from dataclasses import replace
from typing import cast

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.sampling.chains import CHAINS, AnyPolicy, Trusted
from agedist_baselines.sampling.peaks import needs_peak_sample
from agedist_baselines.sampling.simulation import Averages, Observing, simulate
from agedist_baselines.scoring.enumeration import exact_averages
from agedist_baselines.scoring.probes import require_plain
from agedist_baselines.scoring.randomness import RandomnessProbe
from agedist_baselines.scoring.score import Score, score_of, warn_of_reference
from agedist_baselines.scoring.transfer import (
    Transferred,
    acting_problem,
    for_scoring,
    is_built_in,
    is_deterministic,
    owner_of,
)
from agedist_baselines.solving.reference import solution_for
from agedist_baselines.solving.solution import Solution, value_function
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.estimates import Estimate, Purpose, generator_for
from agedist_env import InputError, Problem
from agedist_env.observations import Policy
from agedist_env.support.errors import one_of, warn, whole_number

DEFAULT_STEPS = 256_000


class NotExactError(InputError):
    """An exact score was asked for, and there is none."""


def averages(
    policy: AnyPolicy,
    solution: Solution,
    method: str,
    steps: int,
    generator: np.random.Generator,
    warmup: int | None = None,
    observing: Observing | None = None,
) -> Averages:
    """The policy's cost and excess age on the solution's problem."""
    problem = solution.problem
    known = None
    if isinstance(policy, Strategy):
        policy = policy.for_problem(problem)
        if not problem.truncated or problem.buffer_size >= policy.buffer_size:
            known = None if method == "sampled" else policy.closed_form()
    problem = problem if known else acting_problem(policy, problem)
    probe = None if is_deterministic(policy) else RandomnessProbe(policy, problem)
    if method != "sampled":
        try:
            distortion, age = known or exact_averages(
                cast(Policy, policy), problem, solution, probe
            )
            return Averages(Estimate(distortion + problem.eta * age), Estimate(age))
        except BudgetError as error:
            if method == "exact":
                raise NotExactError(
                    f"method 'exact' is impossible: {error}; use 'sampled'"
                ) from None
    if problem.buffer_size < solution.problem.buffer_size:  # its values count on the longer buffer
        solution = solution_for(problem, None)
    values = value_function(solution)
    ours = is_built_in(policy)
    owner = owner_of(policy)
    if isinstance(owner, Solution) and owner.problem == problem:
        policy = Trusted(value_function(owner).act)  # checking each buffer costs more than acting
    elif ours:
        policy = Trusted(cast(Policy, policy))
    apart = probe is not None and probe.shares_draws(steps / CHAINS)
    return simulate(
        policy,
        problem,
        values,
        steps,
        generator,
        warmup=warmup,
        threads=ours and not observing,
        apart=apart,
        observing=observing,
    )


def evaluate(
    policy: AnyPolicy,
    problem: Problem,
    *,
    solution: Solution | None = None,
    method: str = "auto",
    steps: int = DEFAULT_STEPS,
    warmup: int | None = None,
    seed: int = 0,
    transfer: bool = False,
) -> Score:
    """Find a policy's long-run cost, and how far that is from the optimum.

    Args:
        policy: A callable from a batch of default observations, of shape (n, K), to n actions. It
            may be random, by row or by call. One with memory has `initial_state(chains)`, is called
            as `policy(observations, state)`, returns `(actions, state)`, and is always sampled.
        problem: The problem to score it on.
        solution: The optimum to compare it with. By default it is `solve(problem)`, or for a named
            problem the narrower bracket that comes with agedist.
        method: "exact" solves the policy's Markov chain on up to 2^21 buffers. "sampled" averages
            the optimal advantage along simulations. "auto" is exact where it can be.
        steps: Speaking times to average over, when sampling. The peak age of a sporadic source is
            sampled even in an exact score.
        warmup: The least number of speaking times to discard in each of the 128 simulations; by
            default 200 + K, and at most 1,200. More are discarded if the policy needs them to
            forget its first buffer.
        seed: One seed shows every policy the same arrivals and speaking times.
        transfer: Whether the policy may be one for another problem with as many levels. It keeps
            its own buffer, unless `problem` is truncated, and levels correspond by rank. A plain
            function states its buffer with the attribute `buffer_size`.

    Returns:
        The `Score`, whose `method` says whether it is exact or an estimate.

    Raises:
        InputError: If `policy` does not have that form or is for another problem, or if
            `method` is "exact" and that is impossible.

    Warns:
        ProblemWarning: If the policy did not forget its first buffer, which widens the interval.
            Also if `solution` is a bracket that the policy beats, or that is wider than the
            policy's optimality gap.

    Example:
        >>> from agedist_baselines import freshest
        >>> round(evaluate(freshest, Problem(eta=1)).gap, 4)
        0.1458
    """
    score = measure(policy, problem, solution, method, steps, warmup, seed, transfer=transfer)
    warn_of_reference(score)
    return score


def scorable(policy: AnyPolicy, problem: Problem, transfer: bool = False) -> AnyPolicy:
    """The policy as it acts on `problem`. It refuses what is no policy, or is for another."""
    policy = for_scoring(policy, problem, transfer)
    is_transferred = isinstance(policy, Transferred)
    require_plain(policy, acting_problem(policy, problem) if is_transferred else problem)
    return policy


def measure(
    policy: AnyPolicy,
    problem: Problem,
    solution: Solution | None,
    method: str,
    steps: int,
    warmup: int | None,
    seed: int,
    *,
    warn_of_start: bool = True,
    transfer: bool = False,
) -> Score:
    """`evaluate` without its warning of a poor reference, which a learning curve would repeat.

    `warn_of_start=False` also leaves out the warning that the start was not forgotten. The interval
    is as wide either way.
    """
    policy = scorable(policy, problem, transfer)
    one_of("method", method, ("auto", "exact", "sampled"))
    steps = whole_number("steps", steps, 1)
    generator = generator_for(seed, Purpose.SCORE)
    warmup = None if warmup is None else whole_number("warmup", warmup, 0)
    solution = solution_for(problem, solution)
    found = averages(policy, solution, method, steps, generator, warmup)
    if found.warning and warn_of_start:
        warn(found.warning)
    if found.peak_age is None and needs_peak_sample(problem, found.excess_age.mean):
        sampled = averages(policy, solution, "sampled", steps, generator, warmup)
        found = replace(found, peak_age=sampled.peak_age)
    return score_of(found, solution)
