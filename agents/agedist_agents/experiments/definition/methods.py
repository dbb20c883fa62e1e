"""An experiment file's agents and policies, checked and resolved into `Method`s."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from agedist_agents.experiments.analysis.labels import is_built_in, label_of
from agedist_agents.experiments.definition.entries import (
    as_list,
    as_table,
    as_text,
    require_distinct,
    storable,
    within,
)
from agedist_agents.experiments.records import Defaults, Kind, Method, Opaque
from agedist_agents.experiments.running import given_objects
from agedist_agents.experiments.running.own_code.hook import SCRIPT
from agedist_agents.experiments.running.own_code.sources import script_file
from agedist_agents.registry import agent_named, settings_for
from agedist_agents.runs import Run
from agedist_agents.tracks import TRACKS
from agedist_baselines import Solution
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.best_strategy import is_strategy_class
from agedist_baselines.scoring.transfer import require_same_meaning
from agedist_env import InputError, Problem
from agedist_env.problem_lists import Posed, longest_of, require_same_shape
from agedist_env.support.errors import one_of, show, whole_number

Given = Callable[..., object]
MAX_GRID = 10_000  # combinations


class TrainOn(NamedTuple):
    """How to `read` a method's `train_on`, and that of the agents which give none."""

    read: Callable[[object], Posed | None]
    for_agents: Posed | None


@dataclass(frozen=True)
class _Entry:
    """An agent or a policy as the user wrote it.

    Attributes:
        place: Where it stands, for messages.
        what: Its source, or the object itself.
        name: Empty for an object that has none yet.
        grid: For some other settings, each of the values to try.
        problems: Names or `Problem`s; None stands for all that it suits.
    """

    place: str
    kind: Kind
    what: str | Given
    name: str
    settings: Opaque
    grid: Mapping[str, list[object]]
    problems: list[object] | None
    track: str | None
    train_on: Posed | None


def _table(key: str, value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} is {show(value)}; give a table")
    return dict(value)


def _grid(given: object, settings: Opaque) -> dict[str, list[object]]:
    grid = {}
    for key, listed in _table("grid", given).items():
        values = listed.tolist() if isinstance(listed, np.ndarray) else listed
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(
                f"the grid's {key} is {show(values)}; give a list of the values to try"
            )
        if key in settings:
            raise InputError(f"{key} is in the grid and is also fixed; leave one of the two out")
        grid[key] = [storable(key, value) for value in values[: MAX_GRID + 1]]
    if math.prod(map(len, grid.values())) > MAX_GRID:
        raise InputError(f"the grid has over {MAX_GRID:,} combinations; give fewer values")
    return grid


def _entry(given: object, kind: Kind, place: str, train_on: TrainOn) -> _Entry:
    if isinstance(given, Run | Solution):
        raise InputError(f"it is a {type(given).__name__}; give its .policy, under policies")
    extra = ("steps", "settings", "grid") if kind == "agent" else ()
    table = as_table(given, kind, (kind, "name", "track", "problems", "train_on", *extra))
    name = as_text("name", table["name"]) if "name" in table else ""
    what = table.get(kind, table.get("name"))
    if not callable(what):
        what = as_text(kind, what)
        name = name or what
    settings = _table("settings", table.get("settings", {}))
    if "steps" in table:
        settings["steps"] = table["steps"]
    grid = _grid(table.get("grid", {}), settings)
    problems = as_list("problems", table["problems"]) if "problems" in table else None
    track = one_of("track", table["track"], TRACKS) if "track" in table else None
    posed = train_on.for_agents if kind == "agent" else None
    if "train_on" in table:
        posed = train_on.read(table["train_on"])
    return _Entry(place, kind, what, name, settings, grid, problems, track, posed)


def _all_named(entries: list[_Entry]) -> list[_Entry]:
    """Give each object without a name one that no other method has."""
    taken = {entry.name for entry in entries}

    def named(entry: _Entry) -> _Entry:
        own = given_objects.callable_name(entry.what)
        numbered = (f"{own} {number}" for number in itertools.count(2))
        name = next(name for name in itertools.chain([own], numbered) if name not in taken)
        taken.add(name)
        return replace(entry, name=name)

    return [entry if entry.name else named(entry) for entry in entries]


def _swept(entry: _Entry) -> list[_Entry]:
    """An entry for each combination of its grid, with a name such as "td (shades=2)"."""
    if not entry.grid:
        return [entry]
    entries = []
    for values in itertools.product(*entry.grid.values()):
        point = dict(zip(entry.grid, values, strict=True))
        name = f"{entry.name} ({', '.join(f'{key}={value}' for key, value in point.items())})"
        entries.append(replace(entry, name=name, settings={**entry.settings, **point}, grid={}))
    return entries


def _source(entry: _Entry) -> tuple[str, Given | None]:
    """A method's source, and the object itself if workers cannot import it."""
    what = entry.what
    if callable(what):
        return f"<{entry.name}>", what
    if what.startswith(f"{SCRIPT}:") and script_file() is None:
        return what, policy_names.import_callable(what)
    if entry.kind == "agent" and policy_names.is_import_path(what):
        policy_names.module_file(what)
    return what, None


def _agent_settings(entry: _Entry, source: str, is_own: bool, defaults: Defaults) -> Opaque:
    """The entry's, checked, over the defaults. A setting newer than those defaults is left out."""
    given = entry.settings
    if is_own:
        settings = {**defaults.own_agent, **given}
        settings["steps"] = whole_number("steps", settings["steps"], 1)
        return _table("settings", storable("settings", settings))
    implied = defaults.implied.setdefault(
        entry.name, agent_named(source).defaults.implied_by(given)
    )
    settings = {**defaults.agents.get(source, {}), **implied, **given}
    checked = asdict(settings_for(source, settings))
    return {name: value for name, value in checked.items() if name in settings}


def _chosen_problems(
    entry: _Entry, source: str, suited: list[str], problems: dict[str, Problem], defaults: Defaults
) -> tuple[str, ...]:
    """The names of the problems that a method runs on, in the experiment's order."""
    unsuited = defaults.unsuited_variants.get(source.lower(), ())
    by_default = defaults.suited.setdefault(
        source, [name for name in suited if problems[name].variant not in unsuited]
    )
    if entry.problems is None:
        return tuple(name for name in suited if name in by_default)
    name_of = {problem: name for name, problem in problems.items()}
    chosen = [name_of.get(p, p) if isinstance(p, Problem) else p for p in entry.problems]
    for name in chosen:
        one_of(f"problem for {source}", name, suited)
    return tuple(name for name in problems if name in chosen)


def _require_can_be_made(
    entry: _Entry, source: str, given: Given | None, settings: Opaque, is_own: bool
) -> None:
    """Refuse a method that cannot be made for its `train_on`, before any work is done."""
    posed = entry.train_on
    if entry.kind == "agent":
        if not is_own:
            settings_for(source, settings).require_suited(isinstance(posed, tuple), source)
    elif isinstance(posed, tuple):
        if not is_own or is_strategy_class(given):
            raise InputError(f"{entry.name} is made for one problem; give train_on one, not a list")
    elif posed and given is not None:
        given_objects.suited_problems(given, {"train_on": posed})
    elif posed and not policy_names.applies(source, posed):
        raise InputError(f"{source} does not suit the {posed.variant} problem of train_on")


def _within_reach(
    entry: _Entry, posed: Posed, chosen: Sequence[str], problems: dict[str, Problem]
) -> tuple[str, ...]:
    """Those of the chosen problems on which a policy that is made for `posed` can act."""
    refusals = {}
    for name in chosen:
        problem = problems[name]
        try:
            if isinstance(posed, tuple):
                require_same_shape("it", problem, "each of train_on", posed[0])
            require_same_meaning(longest_of(posed), problem)
        except InputError as error:
            refusals[name] = f"on {name}: {error}"
    if refusals and (entry.problems is not None or len(refusals) == len(chosen)):
        raise InputError(next(iter(refusals.values())))
    return tuple(name for name in chosen if name not in refusals)


def _method(
    entry: _Entry, problems: dict[str, Problem], defaults: Defaults
) -> tuple[Method, Given | None]:
    """With the method comes its object, if it was given as one."""
    source, given = _source(entry)
    settings: Opaque = {}
    is_own = given is not None or policy_names.is_import_path(source)
    if entry.kind == "agent":
        settings = _agent_settings(entry, source, is_own, defaults)
        if given is not None:
            given_objects.require_agent(given, settings)
        suited = list(problems)
    elif given is not None and entry.train_on:
        suited = list(problems)
    elif given is not None:
        suited = given_objects.suited_problems(given, problems)
    else:
        suited = [name for name, one in problems.items() if policy_names.applies(source, one)]
    _require_can_be_made(entry, source, given, settings, is_own)
    chosen = _chosen_problems(entry, source, suited, problems, defaults)
    if entry.train_on:
        chosen = _within_reach(entry, entry.train_on, chosen, problems)
    method = Method(entry.name, entry.kind, source, settings, chosen, entry.track, entry.train_on)
    if entry.track and is_built_in(method):
        raise InputError(
            f"{source} is built in, and its track is {label_of(method).track}; leave track out"
        )
    return method, given


def resolve_methods(
    agents: object,
    policies: object,
    problems: dict[str, Problem],
    train_on: TrainOn,
    defaults: Defaults,
) -> tuple[list[Method], dict[str, Given]]:
    """The methods of a file's two lists, and by their source those that were given as objects."""
    lists: dict[Kind, list[object]] = {
        "agent": as_list("agents", agents),
        "policy": as_list("policies", policies),
    }
    entries = []
    for kind, listed in lists.items():
        for number, one in enumerate(listed, 1):
            with within(place := f"{kind} {number}"):
                entries.append(_entry(one, kind, place, train_on))
    entries = [point for entry in _all_named(entries) for point in _swept(entry)]
    require_distinct("name", [entry.name for entry in entries])
    methods = []
    objects = {}
    for entry in entries:
        with within(entry.place):
            method, given = _method(entry, problems, defaults)
        methods.append(method)
        if given is not None:
            objects[method.source] = given
    return methods, objects
