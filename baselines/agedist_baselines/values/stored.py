"""Making a value function again from the arrays of a stored solution."""

from importlib import import_module

from agedist_baselines.values.value_function import KINDS, ValueFunction
from agedist_env import Problem
from agedist_env.support.arrays import Array

# The kinds that start-up does not import, since they load scipy.
_MODULES = {"headerless": "headerless", "sporadic": "sporadic", "borrowed": "sporadic"}


def restore(problem: Problem, kind: str, arrays: dict[str, Array]) -> ValueFunction:
    if kind in _MODULES:
        import_module(f"{__package__}.{_MODULES[kind]}")
    return KINDS[kind].restore(problem, **arrays)
