"""Experiment files, checked and resolved into a record that depends on no other file."""

import copy
import numbers
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agedist_agents.experiments import defaults as default_sets
from agedist_agents.experiments.entries import as_list, as_table, as_text, require_distinct, within
from agedist_agents.experiments.method_entries import resolve_methods
from agedist_agents.experiments.plan import Record
from agedist_agents.experiments.running import given_objects
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support.files import PathLike
from agedist_baselines.support.records import FLOAT_TAG
from agedist_env import InputError, Problem
from agedist_env.measured import FIT_KEYS, read_fields
from agedist_env.problem import FIELDS, require_problem
from agedist_env.readers.text.files import LEGACY_ENCODING, detect_encoding
from agedist_env.support.errors import known_keys, one_of, positive_number, show, warn, whole_number

SUITES = Path(__file__).parent / "suites"
MAX_FILE_BYTES = 2**20
MAX_SEEDS = 10_000
_FIXED_BY_A_SUITE = {"problems", "eval_steps", "eval_seed"}
_MAX_BITS = 4096  # of a whole number; Python refuses to read far longer ones
_MAX_NESTING = 32  # of a setting's lists and tables; far deeper ones could not be read back


def _storable(name: str, value: Any, depth: int = 0) -> Any:
    """A value in the plain form in which it is stored, and so in which a job gets it."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral) and int(value).bit_length() <= _MAX_BITS:
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value)
    if depth < _MAX_NESTING and isinstance(value, list | tuple):
        return [_storable(name, item, depth + 1) for item in value]
    is_table = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
    if depth < _MAX_NESTING and is_table and FLOAT_TAG not in value:
        return {key: _storable(key, item, depth + 1) for key, item in value.items()}
    raise InputError(
        f"{name} is {show(value)}, which cannot be stored; use text, numbers, lists, and tables "
        "whose keys are names"
    )


def _problem(entry: Any, folder: Path) -> tuple[str, Problem]:
    if isinstance(entry, Problem):
        entry = {"problem": entry}
    if isinstance(entry, Mapping) and "problem" in entry:
        known_keys("key beside problem", entry, ("name", "problem"))
        problem = require_problem(entry["problem"])
        return as_text("name", entry.get("name", given_objects.problem_name(problem))), problem
    fields = as_table(entry, "name", ("name", "K", *FIELDS, *FIT_KEYS))
    name = as_text("name", fields.pop("name", None))
    size = fields.pop("K", None)
    fields, _ = read_fields(fields, folder)
    return name, Problem(**fields) if size is None else with_size(fields, size)


def _problems(entries: Any, folder: Path) -> dict[str, Problem]:
    pairs = []
    for number, entry in enumerate(as_list("problems", entries), 1):
        with within(f"problem {number}"):
            pairs.append(_problem(entry, folder))
    if not pairs:
        raise InputError("there are no problems; add a [[problems]] table with a name")
    require_distinct("problem name", [name for name, _ in pairs])
    return dict(pairs)


def _seeds(given: Any) -> list[int]:
    """From a list of seeds, or their number."""
    if not isinstance(given, list | tuple):
        return list(range(whole_number("seeds", given, 1, MAX_SEEDS)))
    whole_number("the number of seeds", len(given), 1, MAX_SEEDS)
    seeds = [whole_number("a seed", seed, 0) for seed in given]
    require_distinct("seed", seeds)
    return seeds


def suite_names() -> list[str]:
    return sorted(suite.stem for suite in SUITES.glob("*.toml"))


def _suite(name: str, defaults: Record) -> Record:
    """A built-in suite's keys, as `defaults` has them. If it lacks them, it gets today's."""
    today = _read(SUITES / f"{name}.toml")
    kept: Record = defaults["suites"].setdefault(name, today)
    return {"problems": today["problems"]} | kept


def _on_suite(given: Mapping[str, Any], defaults: Record) -> Record:
    """`given`, with the problems, seeds and scoring of the suite that it names, if any."""
    rest = dict(given)
    if "suite" not in rest:
        return rest
    suite = _suite(one_of("suite", rest.pop("suite"), suite_names()), defaults)
    for key in rest.keys() & _FIXED_BY_A_SUITE:
        raise InputError(f"{key} is given, and the suite sets that; leave one of the two out")
    not_taken = {"name": default_sets.CURRENT["keys"]["name"], "agents": [], "policies": []}
    return suite | not_taken | rest


class Resolved(NamedTuple):
    """An experiment with every default filled in.

    Attributes:
        experiment: Its record.
        defaults: Those under which a later release will resolve it alike.
        callables: The agents and policies that were given as objects, by their source.
    """

    experiment: Record
    defaults: Record
    callables: dict[str, Any]


def _resolve(given: Mapping[str, Any], folder: Path, defaults: Record) -> Resolved:
    """Resolve an experiment's keys, and read its data files relative to `folder`.

    What `defaults` lacks under "suites" and "suited" is taken from this release, and added to it.
    """
    known_keys("key", given, [*default_sets.CURRENT["keys"], "suite"])
    spec = default_sets.CURRENT["keys"] | defaults["keys"] | _on_suite(given, defaults)
    problems = _problems(spec["problems"], folder)
    methods, callables = resolve_methods(spec, problems, defaults)
    used = {name for method in methods for name in method["problems"]}
    if "suite" in given and used:  # a part of a suite is enough, so the rest is not solved
        problems = {name: problem for name, problem in problems.items() if name in used}
    start = spec["curve_start"]
    record = {
        "name": as_text("name", spec["name"]),
        "seeds": _seeds(spec["seeds"]),
        "eval_steps": whole_number("eval_steps", spec["eval_steps"], 1),
        "eval_seed": whole_number("eval_seed", spec["eval_seed"], 0),
        "curve_points": whole_number("curve_points", spec["curve_points"], 0),
        "curve_start": None if start is None else whole_number("curve_start", start, 1),
        "time_budget": positive_number("time_budget", spec["time_budget"]),
        "memory_budget": positive_number("memory_budget", spec["memory_budget"]),
        "problems": [
            {"name": name, "problem": problem.to_dict()} for name, problem in problems.items()
        ],
        "methods": [method for method in methods if method["problems"]],
    }
    return Resolved(_storable("the experiment", record), defaults, callables)


def _read(path: Path) -> Record:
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

    keys: Mapping[str, Any]
    path: Path | None = None

    @classmethod
    def read(cls, source: PathLike | Mapping[str, Any]) -> "ExperimentFile":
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

    def resolve(self, defaults: Record = default_sets.CURRENT) -> Record:
        """The experiment, with all that it leaves out taken from `defaults`."""
        return self.resolved(defaults).experiment

    def resolved(self, defaults: Record = default_sets.CURRENT) -> Resolved:
        """`resolve`, with all else that running and storing the experiment needs."""
        used = copy.deepcopy(defaults)
        if self.path is None:
            return _resolve(self.keys, Path(), used)
        keys = _suite(self.path.stem, used) if self.path.parent == SUITES else self.keys
        with within(self.path):
            return _resolve(keys, self.path.parent, used)


def load_experiment(source: PathLike | Mapping[str, Any]) -> Record:
    """What `ExperimentFile.read` takes, resolved with today's defaults."""
    return ExperimentFile.read(source).resolve()
