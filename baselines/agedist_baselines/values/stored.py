"""Making a value function again from the arrays of a stored solution."""

from importlib import import_module

from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem
from agedist_env.support.arrays import Array

# By the stored kind. Imported on demand, since some load scipy.
KINDS = {
    "trie": "trie.trie_values:TrieValues",
    "count-age": "count_age.count_age_values:TableSum",
    "headerless": "headerless:HeaderlessValues",
    "sporadic": "sporadic:SporadicValues",
    "borrowed": "sporadic:BorrowedValues",
}


def restore(problem: Problem, kind: str, arrays: dict[str, Array]) -> ValueFunction:
    module, name = KINDS[kind].split(":")
    owner = getattr(import_module(f"{__package__}.{module}"), name)
    values: ValueFunction = owner.restore(problem, **arrays)
    return values
