"""An experiment file's agents and policies, checked and resolved into its "methods"."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from agedist_agents import older_formats
from agedist_agents.experiments.entries import as_list, as_table, as_text, require_distinct, within
from agedist_agents.experiments.methods import is_built_in, track_of
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.running import given_objects
from agedist_agents.experiments.running.own_code.sources import SCRIPT, script_file
from agedist_agents.registry import settings_for
from agedist_agents.runs import Run
from agedist_agents.tracks import TRACKS
from agedist_baselines import Solution
from agedist_baselines.scoring import policy_names
from agedist_env import InputError, Problem
from agedist_env.support.errors import known_keys, one_of, show, whole_number


def _agent_settings(source: str, is_own: bool, given: Record, defaults: Record) -> Record:
    """`given`, checked, over the defaults. A setting newer than those defaults is left out."""
    if is_own:
        settings: Record = defaults["own_agent"] | given
        return settings | {"steps": whole_number("steps", settings["steps"], 1)}
    settings = defaults["agents"].get(source, {}) | given
    checked = asdict(settings_for(source, settings))
    return {name: value for name, value in checked.items() if name in settings}


def _method_table(entry: Any, kind: str) -> Record:
    """An agent's or a policy's entry, as a table that has text or a callable under `kind`."""
    if isinstance(entry, Run | Solution):
        raise InputError(f"it is a {type(entry).__name__}; give its .policy, under policies")
    extra = ("steps", "settings") if kind == "agent" else ()
    table = as_table(entry, kind, (kind, "name", "track", "problems", *extra))
    if "name" in table:
        as_text("name", table["name"])
    if not callable(table.get(kind)):
        table[kind] = as_text(kind, table.get(kind, table.get("name")))
        table.setdefault("name", table[kind])
    return table


def _name_callables(tables: list[tuple[str, Record]]) -> None:
    """Give each callable without a name one that no other method has."""
    taken = {table["name"] for _, table in tables if "name" in table}
    for kind, table in tables:
        if "name" not in table:
            name = given_objects.callable_name(table[kind])
            numbered = (f"{name} {number}" for number in itertools.count(2))
            table["name"] = next(n for n in itertools.chain([name], numbered) if n not in taken)
            taken.add(table["name"])


def _source(table: Record, kind: str) -> tuple[str, Any]:
    """What stands for a method in the record, and the callable if workers cannot import it."""
    given = table[kind]
    if callable(given):
        return f"<{table['name']}>", given
    if given.startswith(f"{SCRIPT}:") and script_file() is None:
        return given, policy_names.import_callable(given)
    if kind == "agent" and policy_names.is_import_path(given):
        policy_names.module_file(given)
    return given, None


def _chosen_problems(
    table: Record, source: str, suited: list[str], problems: dict[str, Problem], defaults: Record
) -> list[str]:
    """The names of the problems that a method runs on, in the experiment's order."""
    unsuited = older_formats.unsuited_variants(defaults, source)
    by_default = defaults["suited"].setdefault(
        source, [name for name in suited if problems[name].variant not in unsuited]
    )
    name_of = {problem: name for name, problem in problems.items()}
    listed = as_list("problems", table.get("problems", [n for n in suited if n in by_default]))
    chosen: list[Any] = [name_of.get(p, p) if isinstance(p, Problem) else p for p in listed]
    known_keys(f"problem for {source}", chosen, suited)
    return [name for name in problems if name in chosen]


def _method(
    table: Record, kind: str, problems: dict[str, Problem], defaults: Record
) -> tuple[Record, Any]:
    """An agent or a policy, with the problems it runs on. With it comes its callable, or None."""
    source, given = _source(table, kind)
    settings = table.get("settings", {})
    if not isinstance(settings, Mapping):
        raise InputError(f"settings is {show(settings)}; give a table")
    settings = dict(settings)
    if "steps" in table:
        settings["steps"] = table["steps"]
    if kind == "agent":
        is_own = given is not None or policy_names.is_import_path(source)
        settings = _agent_settings(source, is_own, settings, defaults)
        if given is not None:
            given_objects.require_agent(given, settings)
        suited = list(problems)
    elif given is not None:
        suited = given_objects.suited_problems(given, problems)
    else:
        suited = [name for name, one in problems.items() if policy_names.applies(source, one)]
    method = {
        "name": table["name"],
        "kind": kind,
        "source": source,
        "settings": settings,
        "problems": _chosen_problems(table, source, suited, problems, defaults),
    }
    if "track" in table:
        if is_built_in(method):
            raise InputError(
                f"{source} is built in, and its track is {track_of(method)}; leave track out"
            )
        method["track"] = one_of("track", table["track"], TRACKS)
    return method, given


def resolve_methods(
    spec: Record, problems: dict[str, Problem], defaults: Record
) -> tuple[list[Record], dict[str, Any]]:
    """The agents and the policies, and by their source the callables of those that have one."""
    tables = {}
    for kind, key in (("agent", "agents"), ("policy", "policies")):
        for number, entry in enumerate(as_list(key, spec[key]), 1):
            with within(place := f"{kind} {number}"):
                tables[place] = kind, _method_table(entry, kind)
    _name_callables(list(tables.values()))
    require_distinct("name", [table["name"] for _, table in tables.values()])
    methods = []
    callables = {}
    for place, (kind, table) in tables.items():
        with within(place):
            method, given = _method(table, kind, problems, defaults)
        methods.append(method)
        if given is not None:
            callables[method["source"]] = given
    return methods, callables
