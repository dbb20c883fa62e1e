"""Policies by name, as the command line and experiment files give them."""

import importlib
import importlib.util
import re
from collections import ChainMap
from collections.abc import Callable, Collection
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from agedist_baselines.adp import count_age_features, count_age_values, fit_network, fit_values
from agedist_baselines.policies.strategies import STRATEGIES, Strategy, freshest
from agedist_baselines.scoring.best_strategy import is_strategy_class, tuned
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import Baselines, baselines_of
from agedist_env import InputError, Problem
from agedist_env.observations import Policy
from agedist_env.support.errors import one_of


class _Fit(NamedTuple):
    """The greedy policy of an approximate value function, and the variants that have one."""

    policy: Callable[[Problem], Policy]
    suits: Callable[[Baselines], bool] = lambda baselines: baselines.has_approximate_dp


_APPROXIMATE_DP = {
    "count-age": _Fit(lambda problem: count_age_values(problem).policy),
    "fitted": _Fit(lambda problem: fit_values(problem, count_age_features(problem)).policy),
    "network": _Fit(
        lambda problem: fit_network(problem).policy,
        suits=lambda baselines: "network" in baselines.bracket_methods,
    ),
}
BUILT_IN: Collection[str] = ChainMap[str, Any](
    _APPROXIMATE_DP, STRATEGIES, dict.fromkeys(("optimal", "freshest"))
).keys()
"""The names that stand for a policy by themselves. It follows the register of strategies."""


def is_import_path(name: str) -> bool:
    """Whether `name` has the form `module:callable`."""
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d][\w.]*", name) is not None


def module_file(name: str) -> Path | None:
    """The file of the top-level module of `module:callable`, found without running it."""
    module = re.split("[.:]", name)[0]
    try:
        spec = importlib.util.find_spec(module)
    except ValueError:  # a __main__ without a file
        return None
    if spec is None:
        raise InputError(f"{name!r} needs module {module!r}; run from its folder, or install it")
    return Path(spec.origin) if spec.origin else None


def import_callable(name: str) -> Any:
    """The object that `module:callable` names. This runs the module's code."""
    module_file(name)
    module, _, attribute = name.partition(":")
    try:
        found = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"cannot load {name!r} ({error}); check the name and its module"
        ) from error
    if not callable(found):
        raise InputError(f"{name!r} is a {type(found).__name__}; name a function")
    return found


def _is_importable(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ValueError:  # it is loaded, but from no file
        return True


def parse_policy(name: str) -> tuple[str, tuple[Any, ...] | None]:
    """Check a policy's name, and split it into a family and its parameters, if it gives any.

    "s1:5" gives ("s1", (5,)), and "s1" gives ("s1", None). An import path is its own family.
    """
    family, colon, text = name.lower().partition(":")
    is_ours = family in BUILT_IN
    # A user's module may have the name of one of our policies, as in "line:act".
    if is_import_path(name) and (not is_ours or _is_importable(name.partition(":")[0])):
        module_file(name)
        return name, None
    if not is_ours:
        one_of("policy", name, [*BUILT_IN, "s1:WINDOW", "module:callable"])
    if not colon:
        return family, None
    if family not in STRATEGIES:
        raise InputError(f"policy {name!r} has an unusable parameter; write {family}")
    return family, STRATEGIES[family].parse(text)


def applies(name: str, problem: Problem) -> bool:
    """Whether the policy is defined for the problem's variant."""
    family, _ = parse_policy(name)
    if family in STRATEGIES:
        return STRATEGIES[family].suits(problem)
    return family not in _APPROXIMATE_DP or _APPROXIMATE_DP[family].suits(baselines_of(problem))


def policy_named(name: str, solution: Solution) -> Policy:
    """The policy for the solution's problem. A strategy without parameters takes its best."""
    return policy_for(name, solution.problem, lambda: solution)


def policy_for(name: str, problem: Problem, solved: Callable[[], Solution]) -> Policy:
    """`policy_named`, which calls `solved` only if the policy needs the solution."""
    family, parameters = parse_policy(name)
    if family in STRATEGIES:
        if parameters is None:
            return tuned(STRATEGIES[family], problem, solved)
        return STRATEGIES[family](problem, *parameters)
    if family in _APPROXIMATE_DP:
        return _APPROXIMATE_DP[family].policy(problem)
    if family == "optimal":
        return solved().policy
    if family == "freshest":
        return freshest
    return own_policy(import_callable(name), problem, solved)


def own_policy(named: Any, problem: Problem, solved: Callable[[], Solution]) -> Policy:
    """What a user's `module:callable` stands for: itself, or a `Strategy` class at its best."""
    policy: Policy = tuned(named, problem, solved) if is_strategy_class(named) else named
    return policy


def parameter_of(policy: Policy) -> int | str | None:
    """A strategy's `parameter`, and None for any other policy."""
    return policy.parameter if isinstance(policy, Strategy) else None


def full_name(name: str, policy: Policy) -> str:
    """`name`, with the parameters that a strategy was given or found best."""
    parameter = parameter_of(policy)
    if parameter is None:
        return name
    if is_import_path(name):
        return f"{name} ({parameter})"
    return f"{name.partition(':')[0]}:{parameter}"
