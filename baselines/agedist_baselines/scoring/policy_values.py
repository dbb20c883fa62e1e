"""`policy_values`: the true values of a policy, which are what its critic estimates."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from agedist_baselines.policies.strategies import Strategy
from agedist_baselines.sampling.chains import AnyPolicy, draw_counters, has_memory
from agedist_baselines.sampling.rare_gaps import BATCHES
from agedist_baselines.scoring.enumeration import reach_of, tabulate
from agedist_baselines.scoring.evaluate import scorable
from agedist_baselines.scoring.randomness import Randomness, RandomnessProbe
from agedist_baselines.scoring.transfer import is_deterministic
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.progress import task
from agedist_baselines.values.discounting import Discounting
from agedist_baselines.values.value_function import cost_unit
from agedist_env import InputError, Problem
from agedist_env.observations import Policy, checked_observations
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import one_of, whole_number
from agedist_env.variants import variant_of

_ENTRIES_PER_CALL = 2**21
_MORE_FOR_LEVEL = 8  # times the rollouts, for the first value, to which all differences are added
_SAME_GAIN = 1e-7  # in units of v_max/μ


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyValues:
    """What `policy_values` returns: a value and a standard error for each observation.

    Attributes:
        values: The mean of the discounted sum of rewards, from that observation on. With
            `gamma=1` they are relative values, and the first observation's is 0.
        stderr: Their standard errors; 0 if `method` is "exact".
        difference_stderr: The standard errors of `values - values[0]`. They are usually far
            smaller, since most of the error is common to all values.
        method: "exact" or "sampled".

    Example:
        >>> from agedist_baselines import freshest
        >>> found = policy_values(freshest, Problem(eta=2), [[1, 0], [1, 2]], gamma=1)
        >>> found.values.round(6).tolist(), found.method  # it loses a packet of 20, and μ is 5
        ([0.0, -4.0], 'exact')
    """

    values: Floats
    stderr: Floats
    difference_stderr: Floats
    method: str


def _exact(
    policy: Policy, discounting: Discounting, observations: Ints, probe: RandomnessProbe | None
) -> Floats:
    """The values from the policy's Markov chain, or `BudgetError` with the reason why not."""
    problem, discount = discounting.speaking, discounting.discount
    reach = reach_of(policy, problem)
    if discounting.bonus and variant_of(problem).data_share < 1:
        reach = problem  # the bonus reads more of the silence than a shorter window counts
    listing = baselines_of(reach).listing()
    ages = tabulate(policy, reach, probe, listing.batches(), listing.count)
    rewards = listing.rewards(ages)
    if discounting.bonus:
        first = 0
        for batch in listing.batches():
            rows = slice(first, first := first + len(batch))
            rewards[rows] += discounting.bonus_of(batch, ages[rows])

    states = listing.kept_states(variant_of(reach).nearest_entries(observations))[:, -1]
    with task("Solving the policy's Markov chain"):
        if discount < 1:
            speaking = listing.discounted(ages, rewards, discount, np.zeros(listing.count))
        else:
            gains, speaking = listing.relative(ages, rewards)
            if np.ptp(gains[states]) > _SAME_GAIN * max(cost_unit(problem), np.abs(gains).max()):
                raise InputError(
                    "the policy's long-run cost depends on the observation that it starts from, "
                    "so it has no relative values; give a gamma below 1"
                )
    waiting = discount * listing.expected(speaking)[states]
    waiting += discounting.bonuses(observations, problem.buffer_size)[:, -1]
    return discounting.in_environment(observations, speaking[states, None], waiting)[:, 0]


def _sampled(
    policy: AnyPolicy,
    discounting: Discounting,
    observations: Ints,
    rollouts: int,
    generator: np.random.Generator,
    draws_nothing: bool,
) -> PolicyValues:
    from agedist_baselines.sampling.returns import Returns  # loads scipy

    returns = Returns(policy, discounting)
    problem = discounting.speaking
    # Each distinct buffer is run once, and the first observation leads every call.
    distinct, places = np.unique(observations, axis=0, return_inverse=True)
    each = math.ceil(rollouts / BATCHES)
    # The rows of a call may share a policy's random draw, so each batch then has calls of its own.
    together = BATCHES if draws_nothing else 1
    rows = max(2, _ENTRIES_PER_CALL // problem.buffer_size)
    at_once = max(1, rows // (together * each) - 1)
    differences = np.zeros((BATCHES, len(distinct)))
    levels = np.zeros((BATCHES, 1))
    with task("Simulating", BATCHES * len(distinct)) as advance:
        for first in range(0, BATCHES, together):
            batches = slice(first, first + together)
            counters = draw_counters(generator, together * each)
            for start in range(0, len(distinct), at_once):
                some = slice(start, start + at_once)
                found = returns.differences(np.vstack([observations[:1], distinct[some]]), counters)
                differences[batches, some] = found[:, 1:].reshape(together, each, -1).mean(axis=1)
                advance(together * len(distinct[some]))
            if discounting.discount < 1:
                counters = draw_counters(generator, _MORE_FOR_LEVEL * together * each)
                sums = returns.sums(observations[0], counters)
                levels[batches, 0] = sums.reshape(together, -1).mean(axis=1)
    is_first = places == places[0]
    differences = differences[:, places] * ~is_first

    def stderr_of(batch_means: Floats, runs: int) -> Floats:
        """An event that no run had leaves no spread, so allow for one."""
        spread = batch_means.std(axis=0, ddof=1) / math.sqrt(BATCHES)
        return np.asarray(discounting.first_speaking * np.hypot(spread, cost_unit(problem) / runs))

    difference_stderr = stderr_of(differences, BATCHES * each) * ~is_first
    level_stderr = stderr_of(levels, _MORE_FOR_LEVEL * BATCHES * each) * (discounting.discount < 1)
    values = discounting.from_first_speaking(observations, (levels + differences).mean(axis=0))
    return PolicyValues(
        values=values - values[0] * (discounting.gamma == 1),
        stderr=np.hypot(level_stderr, difference_stderr),
        difference_stderr=difference_stderr,
        method="sampled",
    )


def policy_values(
    policy: AnyPolicy,
    problem: Problem,
    observations: Any,
    *,
    gamma: float = 0.99,
    reward: str = "cost",
    method: str = "auto",
    rollouts: int = 256,
    seed: int = 0,
) -> PolicyValues:
    """Find the true value of each observation under a policy, to set a critic beside it.

    A value is the mean of Σ γ^t·r_t over a run without end, in the environment's own steps and
    rewards. On an erasure channel a step is a slot.

    Args:
        policy: Any policy that `evaluate` takes. A critic is trained on the policy that explores,
            so give that one. Any memory starts anew at each observation.
        problem: Its problem.
        observations: A batch of default observations, of shape (n, K).
        gamma: The discount, from 0 to 1. With 1 the values are relative: the sum of how far the
            rewards are above those of a run from the first observation.
        reward: The environment's keyword, "cost" or "sent".
        method: "exact" solves the policy's Markov chain on up to 2^21 buffers. "sampled" simulates
            it from every observation, on common arrivals. "auto" is exact where it can be.
        rollouts: Runs from each observation, when sampling; rounded up to a multiple of 32.
        seed: For the arrivals.

    Returns:
        The values with their standard errors, and whether they are exact.

    Raises:
        InputError: If `evaluate` would refuse the policy, the observations are not of this problem,
            or it is an erasure channel with memory. Also if `gamma` is 1 and the policy has memory
            or does not forget where it started, or if `method` is "exact" and that is impossible.

    Example:
        >>> from agedist_baselines import freshest
        >>> found = policy_values(freshest, Problem(eta=2), [[1, 0], [2, 0]], reward="sent")
        >>> found.values.round(2).tolist()
        [-537.14, -533.34]
    """
    policy = scorable(policy, problem)
    discounting = Discounting(problem, gamma, reward)
    discounting.require_observable()
    if baselines_of(problem).sends is None:
        raise InputError(f"the {problem.variant} variant sends neither packets nor bits")
    one_of("method", method, ("auto", "exact", "sampled"))
    rollouts = whole_number("rollouts", rollouts, 1)
    generator = generator_for(seed, Purpose.ROLLOUT)
    batch = checked_observations(observations, problem)
    if not len(batch):
        raise InputError("observations is empty; give at least one")
    if isinstance(policy, Strategy):
        policy = policy.for_problem(problem)
    probe = None if is_deterministic(policy) else RandomnessProbe(policy, problem)
    if method != "sampled":
        try:
            values = _exact(cast(Policy, policy), discounting, batch, probe)
        except BudgetError as error:
            if method == "exact":
                raise InputError(f"method 'exact' is impossible: {error}; use 'sampled'") from None
        else:
            return PolicyValues(
                values=values - values[0] * (discounting.gamma == 1),
                stderr=np.zeros(len(batch)),
                difference_stderr=np.zeros(len(batch)),
                method="exact",
            )
    draws_nothing = probe is None or (
        not has_memory(policy) and probe.randomness() is Randomness.NONE
    )
    return _sampled(policy, discounting, batch, rollouts, generator, draws_nothing)
