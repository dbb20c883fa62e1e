"""Making a value function again from the arrays of a stored solution."""

from importlib import import_module

from agedist_baselines.values.value_function import ValueFunction
from agedist_env import Problem
from agedist_env.support.arrays import Array

# By the stored kind, or by it and the variant. Imported on demand, since some load scipy.
KINDS: dict[str | tuple[str, str], str] = {
    "trie": "trie.trie_values:TrieValues",
    "count-age": "count_age.table:CountAgeTable",
    "headerless": "headerless:HeaderlessValues",
    "sporadic": "sporadic:SporadicValues",
    ("trie", "sporadic"): "sporadic:BorrowedValues",
    ("count-age", "sporadic"): "sporadic:BorrowedValues",
}


def restore(problem: Problem, kind: str, arrays: dict[str, Array]) -> ValueFunction:
    module, name = (KINDS.get((kind, problem.variant)) or KINDS[kind]).split(":")
    owner = getattr(import_module(f"{__package__}.{module}"), name)
    values: ValueFunction = owner.restore(problem, **arrays)
    return values
