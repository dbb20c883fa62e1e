"""Policies by name, as the command line and experiment files give them."""

import importlib
import importlib.util
import re
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from agedist_baselines.adp import count_age_features, count_age_values, fit_values
from agedist_baselines.policies.line import Line
from agedist_baselines.policies.strategies import STRATEGIES, Strategy, freshest
from agedist_baselines.scoring.best_strategy import best_strategy
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.observations import Policy
from agedist_env.support.errors import one_of

_ANY_VARIANT = ("optimal", "freshest")
_WHOLE, _DECIMAL = "[0-9]{1,18}", r"[0-9]{1,18}(\.[0-9]+)?"
# How each strategy's parameters are written, with an example.
_FORMS = dict.fromkeys(STRATEGIES, (_WHOLE, "5")) | {
    Line.name: (f"{_DECIMAL},{_DECIMAL}", "75,18.5")
}
BUILT_IN = (*_ANY_VARIANT, *_FORMS, "count-age", "fitted")
_FITTED_MAX_AGE = 80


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


def parse_policy(name: str) -> tuple[str, str | None]:
    """A built-in policy's family and parameter, or an import path and None."""
    family, colon, parameter = name.lower().partition(":")
    # A user's module may be older than our policy of that name.
    if is_import_path(name) and (family not in BUILT_IN or family == Line.name):
        module_file(name)
        return name, None
    if family not in BUILT_IN:
        one_of("policy", name, [*BUILT_IN, "s1:WINDOW", "module:callable"])
    form, example = _FORMS.get(family, (None, None))
    if colon and not (form and re.fullmatch(form, parameter)):
        fix = f"{family}:{example}, or {family} for the best" if form else family
        raise InputError(f"policy {name!r} has an unusable parameter; write {fix}")
    return family, parameter if colon else None


def applies(name: str, problem: Problem) -> bool:
    """Whether the policy is defined for the problem's variant."""
    family = parse_policy(name)[0]
    return family not in BUILT_IN or family in _ANY_VARIANT + baselines_of(problem).policies


def policy_named(name: str, solution: Solution) -> Policy:
    """The policy for the solution's problem. A strategy without a parameter takes its best."""
    return policy_for(name, solution.problem, lambda: solution)


def policy_for(name: str, problem: Problem, solved: Callable[[], Solution]) -> Policy:
    """`policy_named`, which calls `solved` only if the policy needs the solution."""
    family, parameter = parse_policy(name)
    if family == Line.name:
        if parameter is None:
            return best_strategy(family, problem)
        return Line(problem, *map(float, parameter.split(",")))
    if family in STRATEGIES:
        if parameter is None:
            return best_strategy(family, problem, solution=solved())
        return STRATEGIES[family](problem, int(parameter))
    if family in ("count-age", "fitted"):
        if family == "count-age":
            return count_age_values(problem).policy
        features = count_age_features(problem)
        return fit_values(problem, features, max_age=_FITTED_MAX_AGE).policy
    if family == "optimal":
        return solved().policy
    policy: Policy = freshest if family == "freshest" else import_callable(name)
    return policy


def parameter_of(policy: Policy) -> int | str | None:
    """A strategy's `parameter`."""
    return policy.parameter if isinstance(policy, Strategy) else None


def full_name(name: str, policy: Policy) -> str:
    """`name`, with the parameter that a built-in strategy was given or found best."""
    family = name.partition(":")[0]
    return (
        f"{family}:{parameter_of(policy)}"
        if family.lower() in _FORMS
        and not is_import_path(name)
        and parameter_of(policy) is not None
        else name
    )
