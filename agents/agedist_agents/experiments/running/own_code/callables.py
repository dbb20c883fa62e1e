"""Agents and policies that are given as objects: sending one, and loading it in a worker.

The pickle is never stored; a result has only the fingerprint.
"""

import contextlib
import functools
import importlib.util
import inspect
import linecache
import pickle
import sys
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from agedist_agents.experiments.running.own_code import answers, hook, pickling
from agedist_agents.experiments.running.own_code.answers import Answers
from agedist_agents.experiments.running.own_code.fingerprints import Fingerprinter
from agedist_agents.experiments.running.own_code.pickling import Sender, own_modules
from agedist_agents.experiments.running.own_code.walk import Walk
from agedist_baselines.scoring.transfer import is_built_in
from agedist_baselines.support import records
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Ints

_PYTHON = "{}.{}".format(*sys.version_info)  # compiled code runs on no other


def _is_users_package(name: str) -> bool:
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # it is loaded, but from no file
        return False
    places = [spec.origin] if spec and spec.origin else spec and spec.submodule_search_locations
    return any(hook.is_users(name, Path(place)) for place in places or ())


def _load_own(names: Collection[str]) -> bool:
    """Import those of these modules that are the user's. Returns whether any was not yet loaded."""
    missing = sorted(set(names) - sys.modules.keys())
    for name in missing:
        with contextlib.suppress(Exception, SystemExit):  # a job that needs it will say so
            if _is_users_package(name.partition(".")[0]):
                importlib.import_module(name)
    return any(name in sys.modules for name in missing)


def _packed(
    value: Any, own: Mapping[str, ModuleType]
) -> tuple[bytes, dict[str, str], Fingerprinter]:
    """The pickle and the fingerprint, with the modules `own` as they are in memory."""
    with Sender(own) as sender:
        found = Fingerprinter(sender)
        fingerprint = found.fingerprint(value)
        return sender.dumps(value), fingerprint, found


def _packed_whole(value: Any) -> tuple[bytes, dict[str, str], Fingerprinter]:
    """`_packed`, with all that the user's code imports, whether or not it has been called yet."""
    try:
        while _load_own((packed := _packed(value, own_modules()))[2].modules):
            pass
        return packed
    except Exception:
        # Its modules hold something like a lock. A worker then imports them, and `changes` checks
        # that they are there what they are here.
        return _packed(value, {})


def _culprit(value: Any) -> str:
    """Which variable of a function, or attribute of an object, is the one that has no pickle."""
    if isinstance(value, FunctionType):
        used = inspect.getclosurevars(value)
        parts = {f"the variable {k}": v for k, v in {**used.globals, **used.nonlocals}.items()}
    else:
        parts = {f"its attribute {k}": v for k, v in getattr(value, "__dict__", {}).items()}
    for name, part in parts.items():
        try:
            _packed(part, {})
        except Exception:
            return name
    return "something that it holds"


def _home_module(value: Any) -> str:
    """The module that defines a callable, or the function inside it if it is a partial one."""
    while isinstance(value, functools.partial):
        value = value.func
    return str(getattr(value, "__module__", None) or type(value).__module__)


def _fingerprint(value: Any) -> dict[str, str]:
    with Sender(own_modules()) as sender:
        return Fingerprinter(sender).fingerprint(value)


def _first_fingerprint(value: Any) -> dict[str, str]:
    """What release 0.3.0 would have stored, or nothing if it would have refused the callable."""
    files = {name: module for name, module in own_modules().items() if vars(module).get("__file__")}
    with contextlib.suppress(Exception), pickling.Pickler(files) as pickler:
        return Walk(pickler).fingerprint(value)
    return {}


def _require_fresh(cache: Any, label: str) -> None:
    """A worker's cache starts empty, so refuse one whose results a new call would not give."""
    is_same = True
    with contextlib.suppress(Exception):  # a result without a pickle cannot be compared
        calls = list(pickling.cached_calls(cache))
        pickled = _packed_whole((cache, calls, [cache(*a, **k) for a, k in calls]))[0]
        with pickling.without_own_modules():  # copies, as a call may change the user's variables
            empty, calls, kept = pickle.loads(pickled)[-1]
            is_same = _fingerprint([empty(*a, **k) for a, k in calls]) == _fingerprint(kept)
    if not is_same:
        name = cache.__qualname__
        raise InputError(
            f"{label} uses {name}, whose cache holds a result that a new call does not give, and "
            "workers start with an empty cache; to use that result, keep it in a variable that "
            f"your code reads, or else call {name}.cache_clear()"
        )


def _answers(policy: Any, pickled: bytes, batches: Ints, problem: Problem) -> Answers | None:
    """Ask a policy without changing it. None if that is impossible."""

    def ask_a_copy() -> Any:
        with pickling.without_own_modules():
            return answers.answer(pickle.loads(pickled)[-1], batches, problem)

    with pickling.without_own_modules():
        copy = pickle.loads(pickled)[-1]
        before = _fingerprint(copy)
        answers.answer(copy, batches, problem)
        if any(isinstance(m.__loader__, SourceFileLoader) for m in own_modules().values()):
            return None  # it reads modules from their files, which `changes` checks
        has_state = _fingerprint(copy) != before
    # Asking the original would draw from its generator, or fill its memory.
    ask = ask_a_copy if has_state else lambda: answers.answer(policy, batches, problem)
    tries = np.array([ask() for _ in range(answers.TRIES)])
    return Answers(batches, tries[0], (tries == tries[0]).all(axis=0))


@dataclass(frozen=True)
class SentCallable:
    """A callable as it was when the experiment began.

    Attributes:
        pickled: What workers are sent.
        python: The version of Python that compiled its code.
        fingerprint: A hash of each of its parts.
        first_fingerprint: The same as release 0.3.0 made it, for the results that it stored.
        once_misread: What of it that release sent wrongly.
        dict_order: A hash of the order in its dicts, which the fingerprint leaves out.
        answers: For a policy, by problem.
        installed_in: The module that defines it, unless that is the user's own.
        imports: The modules that it may import as it runs.
        words: The names and texts in it.
        runs_files: Whether the user's modules had no pickle, so that workers import them.
        lines: The text of each file or cell that its code is from, for tracebacks and `inspect`.
    """

    pickled: bytes
    python: str
    fingerprint: dict[str, str]
    first_fingerprint: dict[str, str]
    once_misread: list[str]
    dict_order: str
    answers: dict[Problem, Answers]
    installed_in: str | None
    imports: set[str]
    words: set[str]
    runs_files: bool
    lines: dict[str, list[str]]

    @classmethod
    def of(cls, value: Any, label: str, problems: Collection[Problem] = ()) -> "SentCallable":
        """Pickle `value`, which messages call `label`. A policy is asked about `problems`."""
        # torch warns of its own way to pickle a tensor.
        with warnings.catch_warnings(action="ignore"), answers.global_generators_kept():
            first_fingerprint = _first_fingerprint(value)
            try:
                pickled, fingerprint, found = _packed_whole(value)
            except Exception as error:  # an object's own way to be pickled may raise anything
                raise InputError(
                    f"{label} cannot be sent to the workers, because of {_culprit(value)} "
                    f"({type(error).__name__}: {error}); make that inside the function, or put "
                    'the code in a file and give "module:callable"'
                ) from error
            unused = [cache for cache in found.caches if not cache.cache_info().currsize]
            for cache in found.caches:
                if cache not in unused:
                    _require_fresh(cache, label)
            given = {}
            for problem in () if inspect.isclass(value) or is_built_in(value) else problems:
                batches = answers.questions(problem)
                with contextlib.suppress(Exception):  # its job will fail too, with a traceback
                    if found_answers := _answers(value, pickled, batches, problem):
                        given[problem] = found_answers
            for cache in unused:  # asking may have filled it
                cache.cache_clear()
        home = _home_module(value)
        is_installed = home in sys.modules and home not in (hook.SCRIPT, *own_modules())
        files = {function.__code__.co_filename for function in found.functions}
        return cls(
            pickled=pickled,
            python=_PYTHON,
            fingerprint=fingerprint,
            first_fingerprint=first_fingerprint,
            once_misread=sorted(found.once_misread),
            dict_order=found.dict_order,
            answers=given,
            installed_in=home if is_installed else None,
            imports=found.modules - {hook.SCRIPT},
            words=found.named,
            runs_files=found.sender.own.keys() == {hook.SCRIPT},
            lines={file: linecache.getlines(file) for file in files},
        )

    @property
    def answers_digest(self) -> str | None:
        """A hash of a policy's answers, unless it has none or they vary."""
        given = self.answers.values()
        if not given or not all(each.settled.all() for each in given):
            return None
        return records.digest(b"".join(each.actions.tobytes() for each in given))

    def load(self) -> Any:
        """A new copy, so that no job sees what another left. Its modules replace any here."""
        if self.python != _PYTHON:
            raise InputError(
                f"this worker has Python {_PYTHON}, and cannot run a function from Python "
                f'{self.python}; use the same everywhere, or give "module:callable"'
            )
        for file, lines in self.lines.items():
            linecache.cache[file] = (sum(map(len, lines)), None, lines, file)  # no time: it stays
        return pickle.loads(self.pickled)[-1]
