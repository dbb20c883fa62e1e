"""The solver's plainest (count, age) table, as a value function of the toolkit."""

from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.prefixes import is_sporadic, require_packets
from agedist_baselines.approximate.count_age.coarse_to_fine import fit_coarse_to_fine
from agedist_baselines.approximate.count_age.statistics import first_guess, plain_count
from agedist_baselines.support.budget import GIGABYTE, Budget
from agedist_env import Problem
from agedist_env.support.errors import positive_number

_MEMORY = GIGABYTE / 2  # fixed, so that the policy does not depend on what is free
_TOLERANCE = 1e-3  # on δ, in units of η


class CountAgeValues(BuiltInValues):
    """What `count_age_values` returns: a table that is callable as W, with its greedy `policy`.

    Attributes:
        problem: The problem that it was fitted to.

    Example:
        >>> values = adp.count_age_values(Problem(eta=1))
        >>> values([[1, 0, 0, 0]])  # a packet of the lowest level is never worth keeping
        array([0.])
    """


def count_age_values(problem: Problem, *, time_budget: float = 5.0) -> CountAgeValues:
    """Tabulate what a packet is worth by its level, its age and a count of the newer packets.

    The table comes from value iteration with exact expectations, so nothing is sampled. For a
    sporadic source it also reads whether the latest slot was empty.

    Args:
        problem: A packet, erasure or sporadic problem.
        time_budget: Nominal seconds. With too few, the table covers only the younger packets.

    Returns:
        The values, with their policy.

    Raises:
        InputError: If an argument is unusable.

    Example:
        >>> adp.count_age_values(Problem(eta=1)).policy([[1, 2, 1, 0]])
        array([1])
    """
    budget = Budget(positive_number("time_budget", time_budget), _MEMORY)
    sporadic = is_sporadic(require_packets(problem))
    statistics = first_guess(problem) if sporadic else plain_count(problem)
    fit = fit_coarse_to_fine(problem, statistics, problem.buffer_size, _TOLERANCE, budget)
    return CountAgeValues(problem, fit.values(fit.table(budget)))
