"""Making a value function again from the arrays of a stored solution."""

from importlib import import_module

from agedist_baselines.values.value_function import KINDS, ValueFunction
from agedist_env import Problem
from agedist_env.support.arrays import Array

# Where each kind of value function is defined. Some of these modules are slow to import, so each
# is loaded only when a stored solution needs it.
_MODULES = {
    "trie": "exact.trie.trie_values",
    "headerless": "exact.headerless",
    "sporadic": "exact.sporadic",
    "count-age": "approximate.count_age.count_age_values",
    "network": "approximate.network.network_values",
    "borrowed": "solving.older_formats",
}


def restore(problem: Problem, kind: str, arrays: dict[str, Array]) -> ValueFunction:
    """The value function of this `kind` whose `arrays()` were stored."""
    if kind in _MODULES:
        import_module(f"agedist_baselines.{_MODULES[kind]}")
    return KINDS[kind].restore(problem, **arrays)
