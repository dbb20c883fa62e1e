"""An experiment as its user gives it, checked and resolved into an `Experiment`."""

import copy
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from agedist_agents.curves import CURVE_POINTS, CURVE_START
from agedist_agents.experiments.definition.entries import (
    as_list,
    as_table,
    as_text,
    require_distinct,
    within,
)
from agedist_agents.experiments.definition.methods import TrainOn, resolve_methods
from agedist_agents.experiments.records import Defaults, Experiment, Opaque, Options
from agedist_agents.experiments.running import given_objects
from agedist_agents.experiments.storage.shipped import SUITES
from agedist_agents.registry import AGENTS
from agedist_agents.settings import Settings
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import DEFAULT_STEPS
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support.files import PathLike
from agedist_env import InputError, Problem
from agedist_env.measured import FIT_KEYS, read_fields
from agedist_env.named_problems import NAMED_PROBLEMS
from agedist_env.problem import FIELDS, require_problem
from agedist_env.problem_lists import Posed, require_problems
from agedist_env.readers.text.files import LEGACY_ENCODING, detect_encoding
from agedist_env.support.errors import (
    known_keys,
    one_of,
    positive_number,
    show,
    suggestion,
    warn,
    whole_number,
)

MAX_FILE_BYTES = 2**20
MAX_SEEDS = 10_000
_FIXED_BY_A_SUITE = {"eval_steps", "eval_seed"}

CURRENT = Defaults(
    keys={
        "name": "experiment",
        "seeds": 5,
        "eval_steps": DEFAULT_STEPS,
        "eval_seed": 0,
        "curve_points": CURVE_POINTS,
        "curve_start": CURVE_START,
        "time_budget": 20.0,
        "memory_budget": 2.0,
        "problems": [],
        "train_on": False,
        "agents": [],
        "policies": [name for name in policy_names.BUILT_IN if name not in ("optimal", "network")],
    },
    own_agent=asdict(Settings()),
    agents={name: asdict(agent.defaults) for name, agent in AGENTS.items()},
)
"""Today's values of all that a file leaves out."""


def _problem(entry: object, folder: Path) -> tuple[str, Problem]:
    if isinstance(entry, str):
        if entry in NAMED_PROBLEMS:
            return entry, Problem.named(entry)
        warn(  # and no error, since earlier releases took any name in this way
            f"no problem is named {show(entry)}, so it stands for the default one, Problem(); "
            f"{suggestion(entry, NAMED_PROBLEMS)}"
        )
    if isinstance(entry, Problem):
        entry = {"problem": entry}
    if isinstance(entry, Mapping) and "problem" in entry:
        known_keys("key beside problem", entry, ("name", "problem"))
        problem = require_problem(entry["problem"])
        return as_text("name", entry.get("name", given_objects.problem_name(problem))), problem
    table = as_table(entry, "name", ("name", "K", *FIELDS, *FIT_KEYS))
    name = as_text("name", table.pop("name", None))
    size = table.pop("K", None)
    fields, _ = read_fields(table, folder)
    return name, Problem(**fields) if size is None else with_size(fields, size)


def _problems(entries: object, folder: Path, labels: Sequence[str]) -> dict[str, Problem]:
    pairs = []
    for number, entry in enumerate(as_list("problems", entries), 1):
        with within(f"problem {number}"):
            is_label = isinstance(entry, str) and entry in labels
            pairs.append(_problem({"name": entry} if is_label else entry, folder))
    if not pairs:
        raise InputError("there are no problems; add a [[problems]] table with a name")
    require_distinct("problem name", [name for name, _ in pairs])
    return dict(pairs)


def _train_on(given: object, problems: dict[str, Problem], folder: Path) -> Posed | None:
    """One problem or a list, or None for false. A name is first one of the experiment's."""

    def problem(entry: object) -> Problem:
        if isinstance(entry, str):
            one_of("problem", entry, {**problems, **NAMED_PROBLEMS})
            return problems.get(entry) or Problem.named(entry)
        if isinstance(entry, Mapping):
            entry = {"name": "train_on", **entry}  # no table shows it, so it needs none
        elif not isinstance(entry, Problem):
            raise InputError(f"{show(entry)} is no problem; give a name, a table or a Problem")
        return _problem(entry, folder)[1]

    if given is False or given is None:
        return None
    with within("train_on"):
        if isinstance(given, list | tuple):
            return require_problems(map(problem, given))
        return problem(given)


def _seeds(given: object) -> tuple[int, ...]:
    """From a list of seeds, or their number."""
    if not isinstance(given, list | tuple):
        return tuple(range(whole_number("seeds", given, 1, MAX_SEEDS)))
    whole_number("the number of seeds", len(given), 1, MAX_SEEDS)
    seeds = [whole_number("a seed", seed, 0) for seed in given]
    require_distinct("seed", seeds)
    return tuple(seeds)


def suite_names() -> list[str]:
    return sorted(suite.stem for suite in SUITES.glob("*.toml"))


def _suite(name: str, defaults: Defaults) -> dict[str, object]:
    """A built-in suite's keys, as `defaults` has them. If it lacks them, it gets today's."""
    today = _read(SUITES / f"{name}.toml")
    return {"problems": today["problems"], **defaults.suites.setdefault(name, today)}


def _on_suite(given: Opaque, defaults: Defaults) -> dict[str, object]:
    """`given`, with the problems, seeds and scoring of the suite that it names, if any."""
    if "suite" not in given:
        return dict(given)
    rest = {key: value for key, value in given.items() if key != "problems"}  # see `_picked`
    suite = _suite(one_of("suite", rest.pop("suite"), suite_names()), defaults)
    for key in rest.keys() & _FIXED_BY_A_SUITE:
        raise InputError(f"{key} is given, and the suite sets that; leave one of the two out")
    not_taken = {"name": CURRENT.keys["name"], "agents": [], "policies": []}
    return suite | not_taken | rest


def _picked(names: object, suite: dict[str, Problem]) -> dict[str, Problem]:
    """The problems of a suite that an experiment names."""
    listed = as_list("problems", names)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(
            f"problems is {show(names)}, and a suite's problems are fixed; pick some by name, "
            f"as in problems = {list(suite)[:2]}, or leave suite out"
        )
    require_distinct("problem name", listed)
    return {name: suite[name] for name in (one_of("problem", one, suite) for one in listed)}


def _options(keys: Opaque) -> Options:
    start = keys["curve_start"]
    return Options(
        eval_steps=whole_number("eval_steps", keys["eval_steps"], 1),
        eval_seed=whole_number("eval_seed", keys["eval_seed"], 0),
        curve_points=whole_number("curve_points", keys["curve_points"], 0),
        curve_start=None if start is None else whole_number("curve_start", start, 1),
        time_budget=positive_number("time_budget", keys["time_budget"]),
        memory_budget=positive_number("memory_budget", keys["memory_budget"]),
    )


class Resolved(NamedTuple):
    """An experiment, with all else that running and storing it needs.

    Attributes:
        defaults: Those under which a later release will resolve it alike.
        callables: The agents and policies that were given as objects, by their source.
    """

    experiment: Experiment
    defaults: Defaults
    callables: dict[str, Callable[..., object]]


def _resolve(given: Opaque, folder: Path, defaults: Defaults) -> Resolved:
    """Resolve an experiment's keys, and read its data files relative to `folder`.

    What `defaults` lacks in `suites`, `suited` and `implied` is added to it from this release.
    """
    known_keys("key", given, [*CURRENT.keys, "suite"])
    keys = {**CURRENT.keys, **defaults.keys, **_on_suite(given, defaults)}
    problems = _problems(keys["problems"], folder, defaults.labels)
    read_train_on = partial(_train_on, problems=problems, folder=folder)
    train_on = TrainOn(read_train_on, for_agents=read_train_on(keys["train_on"]))
    if "suite" in given and "problems" in given:
        problems = _picked(given["problems"], problems)
    methods, callables = resolve_methods(
        keys["agents"], keys["policies"], problems, train_on, defaults
    )
    used = {name for method in methods for name in method.problems}
    if "suite" in given and used:  # a part of a suite is enough, so the rest is not solved
        problems = {name: problem for name, problem in problems.items() if name in used}
    experiment = Experiment(
        name=as_text("name", keys["name"]),
        seeds=_seeds(keys["seeds"]),
        options=_options(keys),
        problems=problems,
        methods=tuple(method for method in methods if method.problems),
    )
    return Resolved(experiment, defaults, callables)


def _read(path: Path) -> dict[str, object]:
    encoding = detect_encoding(path, MAX_FILE_BYTES)
    text = path.read_text(encoding, errors="replace")
    try:
        given = tomllib.loads(text.rstrip("\x1a"))
    except (ValueError, RecursionError) as error:  # also a number or a nesting past all reason
        raise InputError(f"{path} is not valid TOML; correct this: {error}") from None
    if encoding == LEGACY_ENCODING and not repr(given).isascii():
        warn(f"{path} is not UTF-8 and was read as Windows-1252; if a name is wrong, save as UTF-8")
    return given


@dataclass(frozen=True)
class ExperimentFile:
    """An experiment's keys as the user gave them, and their file if they have one."""

    keys: Opaque
    path: Path | None = None

    @classmethod
    def read(cls, source: PathLike | Opaque) -> "ExperimentFile":
        """A TOML file, a built-in suite, or a mapping with a file's keys."""
        if isinstance(source, Mapping):
            return cls(source)
        path = Path(source)
        suites = suite_names()
        if str(source) in suites:
            path = SUITES / f"{source}.toml"
        elif not path.suffix and not path.exists():
            known_keys("suite", [str(source)], suites)
        return cls({"name": path.stem} | _read(path), path)

    def resolve(self, defaults: Defaults = CURRENT) -> Resolved:
        """The experiment, with all that it leaves out taken from `defaults`."""
        used = copy.deepcopy(defaults)
        if self.path is None:
            return _resolve(self.keys, Path(), used)
        keys = _suite(self.path.stem, used) if self.path.parent == SUITES else self.keys
        with within(self.path):
            return _resolve(keys, self.path.parent, used)
