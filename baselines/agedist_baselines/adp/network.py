"""The solver's neural network, as a value function of the toolkit."""

from dataclasses import dataclass

from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import Budget, BudgetError, available_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import InputError, Problem
from agedist_env.support.errors import positive_number, warn


@dataclass(frozen=True, eq=False)
class FittedNetwork(BuiltInValues):
    """What `fit_network` returns: a network that is callable as W, with its greedy `policy`.

    Attributes:
        problem: The problem that it was fitted to.

    Examples:
        >>> values = fit_network(Problem(eta=1), time_budget=0.2)
        >>> values.policy([[1, 2, 1, 0]])
        array([1])
    """


def fit_network(problem: Problem, *, time_budget: float = 10.0, seed: int = 0) -> FittedNetwork:
    """Fit the small neural network that `solve(problem, method="network")` builds its bounds on.

    W is a sum over the kept packets, and the network gives each packet's term. It is fitted by
    Gauss–Newton steps on the exact one-slot Bellman residual, in compiled code and without torch.

    Args:
        problem: A packet or erasure problem.
        time_budget: Seconds of work, counted as in `solve`. All of it is used.
        seed: For the first weights, and for the buffers that they are fitted on.

    Returns:
        The fitted values. They are approximate: `evaluate` their `policy`, and give them to
        `lower_bound` or `value_report`, to see how good they are. A fit whose Bellman residual
        is still large at the end of the budget gives a warning. With a budget far too short for K,
        the policy can be some tenths of a percent off without one.

    Raises:
        InputError: If the problem is of another variant, or the budget is far too short for it.

    Examples:
        >>> from agedist_baselines import evaluate
        >>> problem = Problem(eta=3.8 / 12)
        >>> values = fit_network(problem, time_budget=0.5)
        >>> evaluate(values.policy, problem).gap < 0.001
        True
    """
    if "network" not in baselines_of(problem).bracket_methods:
        has_others = baselines_of(problem).has_approximate_dp
        raise InputError(
            f"the network does not take the {problem.variant} variant; give a packet or erasure "
            f"problem{', or use count_age_values or fit_values' if has_others else ''}"
        )
    from agedist_baselines.solving.brackets.network_training import climbed_network  # loads scipy

    budget = Budget(positive_number("time_budget", time_budget), available_memory())
    try:
        fit = climbed_network(problem, budget, generator_for(seed, Purpose.FIT))
    except BudgetError as error:
        raise InputError(f"{error}; raise time_budget, or use count_age_values") from None
    fit.improve(budget)
    if fit.is_poor:
        warn(
            f"the network's fit has not converged in time_budget={time_budget:g}, so its values "
            "and its policy may be poor; raise time_budget, or use another seed"
        )
    return FittedNetwork(problem, fit.values())
