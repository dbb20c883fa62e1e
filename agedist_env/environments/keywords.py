"""From an environment's keywords to its problem, or its list of problems."""

from collections.abc import Collection, Mapping
from typing import Any

from agedist_env.problem import DEFAULT_VARIANT, FIELDS, Fields, Problem, require_problem
from agedist_env.problem_lists import Posed, entries_of, require_problems
from agedist_env.support.errors import InputError, one_of, show, suggestion
from agedist_env.trace import Trace, law_of
from agedist_env.variants import VARIANTS


class KeywordError(InputError, TypeError):
    """Some libraries offer a keyword, and try again without it on Python's own `TypeError`."""

    @classmethod
    def of(cls, word: str, advice: str) -> "KeywordError":
        return cls(f"__init__() got an unexpected keyword argument {word!r}; {advice}")


def posed_by(
    problem: Any, problems: Any, keywords: Fields, trace: Trace | None, options: Collection[str]
) -> Posed:
    """What `problem_for` gives for the one problem, or else for each of the list."""
    if problems is None:
        if isinstance(problem, list | tuple):
            raise InputError(f"problem is {show(problem)}; give a list as problems=")
        return problem_for(problem, keywords, trace, options)
    if problem is not None:
        raise InputError("both problem and problems are set; give one, with an id that names none")
    if trace is not None:
        raise InputError("a trace runs with one problem; give problem=, and not problems=")
    entries = [
        problem_for(entry, keywords, None, options)
        if isinstance(entry, Problem | str | Mapping)
        else entry
        for entry in entries_of(problems)
    ]
    return require_problems(entries)


def problem_for(
    given: Any, keywords: Fields, trace: Trace | None, options: Collection[str]
) -> Problem:
    """The problem that an environment's keywords describe. Each id passes its `variant`.

    `given` is None, a problem, its name, or the mapping that it becomes in JSON. `options` are the
    environment's other keywords, one of which may be what a misspelt one meant.
    """
    # The keywords that only one variant's environment takes, each with that variant.
    owners = {word: kind for kind in VARIANTS.values() for word in kind.own_keywords}
    name = keywords.get("variant")
    for word, value in keywords.items():
        if word in owners and owners[word].name != name:
            raise KeywordError.of(word, f"{word}={show(value)} needs {owners[word].env_id}")
        if word not in owners and word not in FIELDS:
            raise KeywordError.of(word, suggestion(word, (*FIELDS, *owners, *options)))
    if isinstance(given, str):
        given = Problem.named(given)
    problem = Problem.from_dict(given) if isinstance(given, Mapping) else given
    problems_variant = None if problem is None else require_problem(problem).variant
    if name and problems_variant not in (None, DEFAULT_VARIANT, name):
        raise InputError(
            f"the problem's variant is {problems_variant!r} and this environment's is {name!r}; "
            f"use {VARIANTS[DEFAULT_VARIANT].env_id}, which takes any problem"
        )
    fields = keywords
    if trace is not None and problem is None and not keywords.keys() & {"gaps", *owners}:
        fields = fields | {"gaps": law_of(trace)}  # the law sizes the buffer
    if name:
        fields = VARIANTS[one_of("variant", name, VARIANTS)].env_fields(fields, problem)
    if problem is None:
        return Problem(**fields)
    return problem.replace(**fields) if fields else problem
