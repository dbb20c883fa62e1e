"""Problems and callables that an experiment is given as objects: their names, and what suits."""

import functools
import inspect
from collections.abc import Mapping
from types import CellType
from typing import Any

from agedist_agents.agent import LearnedPolicy
from agedist_agents.experiments.running.jobs import REPORT
from agedist_baselines import Strategy, max_eta
from agedist_baselines.scoring.best_strategy import is_strategy_class
from agedist_baselines.scoring.policy_names import full_name
from agedist_baselines.scoring.transfer import owner_of, told_of
from agedist_baselines.support import records
from agedist_env import InputError, Problem
from agedist_env.problem import FIELDS

_LONGEST = 60  # characters, of a name that spells out its values


def _text(value: Any) -> str:
    """A field's value in short, with as many digits as tell it from any other."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_text, value))})"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def problem_name(problem: Problem) -> str:
    """K and the fields that are not the default ones, as in "K=12, gaps=fixed:4".

    It depends on the problem alone, so experiments that share a problem can be compared. Where it
    would be long, a hash stands for the fields.
    """
    usual = Problem()
    size = problem.buffer_size
    shown = {name: getattr(problem, name) for name in FIELDS if name not in ("eta", "buffer_size")}
    shown = {k: v for k, v in shown.items() if v is not None and v != getattr(usual, k)}
    if problem.eta != max_eta(problem) / size:  # as the key K would set it
        shown = {"eta": problem.eta} | shown
    name = ", ".join([f"K={size}", *(f"{key}={_text(value)}" for key, value in shown.items())])
    return name if len(name) <= _LONGEST else f"K={size}, {records.digest(name.encode())[:6]}"


def _with_values(name: str, values: Mapping[str, Any]) -> str:
    """`name`, with those of the values that are numbers or text, as in "act(window=3)"."""
    plain = [f"{k}={v!r}" for k, v in values.items() if type(v) in (bool, int, float, str)]
    longer = f"{name}({', '.join(plain)})"
    return longer if plain and len(longer) <= _LONGEST else name


def callable_name(value: Any) -> str:
    """What its author would call it. Two callables may get the same name."""
    if isinstance(value, functools.partial):
        return _with_values(callable_name(value.func), value.keywords)
    if isinstance(value, Strategy):
        return full_name(value.name, value)
    if is_strategy_class(value):
        return value.name
    if isinstance(value, LearnedPolicy):
        return "trained policy"
    if inspect.ismethod(value):
        owner = value.__self__ if inspect.isclass(value.__self__) else type(value.__self__)
        return f"{owner.__name__}.{value.__name__}"
    name = str(getattr(value, "__name__", "")).strip("<> ") or type(value).__name__
    if inspect.isfunction(value) and value.__closure__:
        cells = zip(value.__code__.co_freevars, value.__closure__, strict=True)
        return _with_values(name, {k: c.cell_contents for k, c in cells if c != CellType()})
    return name


def _own_problem(policy: Any) -> Problem | None:
    """The one problem that a policy was trained or solved for, if it says."""
    owner = owner_of(policy)
    own = owner.problem if owner else getattr(policy, "trained_on", None)
    return own if isinstance(own, Problem) else None


def _suits(policy: Any, problem: Problem) -> bool:
    if is_strategy_class(policy):
        return policy.suits(problem)
    try:
        if isinstance(policy, Strategy):
            policy.for_problem(problem)
        policy = told_of(policy, problem)
    except InputError:
        return False
    return _own_problem(policy) in (None, problem)


def suited_problems(policy: Any, problems: Mapping[str, Problem]) -> list[str]:
    """The names of the problems that a policy can be scored on. There must be one."""
    name = callable_name(policy)
    if inspect.isclass(policy) and not is_strategy_class(policy):
        raise InputError(f"{name} is a class, and no Strategy; give an instance, as in {name}()")
    suited = [key for key, problem in problems.items() if _suits(policy, problem)]
    if not suited:
        own = policy.problem if isinstance(policy, Strategy) else _own_problem(policy)
        fix = f"add the one that it was made for, {own!r}" if own else "add one of its variant"
        if own:
            fix += ", or give that as train_on to score it on others"
        raise InputError(f"{name} suits none of the problems; {fix}")
    return suited


def require_agent(agent: Any, settings: Mapping[str, Any]) -> None:
    """Refuse a callable that cannot be called as an agent with these settings."""
    try:
        signature = inspect.signature(agent, follow_wrapped=False)
    except ValueError:  # compiled code may have no signature to show
        return
    reports = {REPORT: None} if REPORT in signature.parameters else {}
    try:
        signature.bind(None, **{"seed": 0} | reports | dict(settings))
    except TypeError as error:
        name = callable_name(agent)
        keywords = ", ".join(f"{key}=..." for key in ("seed", *settings))
        raise InputError(
            f"{name} cannot be called as agent(problem, {keywords}): {error}; give it those "
            "parameters, or list it under policies if it maps observations to actions"
        ) from None
