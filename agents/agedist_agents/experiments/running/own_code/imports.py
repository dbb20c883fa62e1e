"""Making a job's process, and all that it starts, run the very code that `OwnCode` holds."""

import contextlib
import importlib
import inspect
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from agedist_agents.experiments.running.own_code import answers, hook, pickling, sources
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.changes import CodeRecord, Imported, code_record
from agedist_agents.experiments.running.own_code.sources import Module, OwnCode, Place
from agedist_baselines.scoring import policy_names
from agedist_env import InputError, Problem
from agedist_env.support.errors import warn

_SCRIPT_AS = "agedist_script"  # under its own name, the script would start the experiment again
_SCRIPT_IN_A_NEW_PROCESS = "__mp_main__"  # the name under which multiprocessing imports it

GUARD_ADVICE = 'move the call of benchmark under `if __name__ == "__main__":`'


def require_guarded_call() -> None:
    """Refuse a call of `benchmark` that is made because a worker is importing the user's file."""
    frame = inspect.currentframe()
    while frame:
        module = frame.f_globals
        in_worker = module.get("__name__") == _SCRIPT_IN_A_NEW_PROCESS or isinstance(
            module.get("__loader__"), hook.CopyLoader
        )
        if in_worker and frame.f_code.co_name == "<module>":
            raise InputError(
                f"line {frame.f_lineno} of {module.get('__file__')} starts the experiment again "
                f"in each worker that imports the file; {GUARD_ADVICE}"
            )
        frame = frame.f_back


def _import_name(name: str) -> str:
    """The name under which a worker imports one of the user's modules."""
    return _SCRIPT_AS if name == hook.SCRIPT else name


def _write_copy(name: str, module: Module, folder: Path) -> dict[str, Any]:
    """Write a module below `folder`. Returns its entry in the hook's list of modules."""
    stem = folder.joinpath(*_import_name(name).split("."))
    here = sources.locate(name)
    if here is None or bool(here.folders) != module.is_package:  # as in an older checkout
        here = Place(None, ())
    copy = stem / "__init__.py" if module.is_package else stem.with_suffix(".py")
    copy.parent.mkdir(parents=True, exist_ok=True)
    if module.source is not None:
        copy.write_bytes(module.source)
    return {
        "copy": None if module.source is None else str(copy),
        "original": here.file and str(here.file),
        "folders": list(map(str, here.folders or [stem])) if module.is_package else None,
    }


def _write_copies(code: OwnCode, folder: Path) -> dict[str, dict[str, Any]]:
    """Write all modules below `folder`. Returns the hook's list of them."""
    entries = {
        _import_name(name): _write_copy(name, module, folder)
        for name, module in code.modules.items()
    }
    # Code that lists a package's modules must also see those that this machine lacks.
    for name, entry in entries.items():
        package = name.rpartition(".")[0]
        copies = str(folder.joinpath(*package.split(".")))
        if package in entries and not entry["original"]:
            folders = entries[package]["folders"]
            if entry["copy"] and copies not in folders:
                folders.append(copies)
    return entries


class OwnImports:
    """The user's code in one job process, for one experiment and the rest of the process's life.

    Args:
        code: What the experiment read when it began.
        scratch: A folder that lasts as long as the process.
    """

    def __init__(self, code: OwnCode, scratch: Path) -> None:
        self._code = code
        self._folder = Path(tempfile.mkdtemp(dir=scratch))  # a crashed process had another
        self._log = self._folder / hook.LOG_FILE
        self._job = contextlib.ExitStack()  # undoes the last load of an object
        self._log_start = 0
        if code.reached:
            self._install()

    def _install(self) -> None:
        entries = _write_copies(self._code, self._folder / "sent")
        (self._folder / hook.MODULES_FILE).write_text(json.dumps(entries))
        self._log.touch()
        shutil.copyfile(hook.__file__, self._folder / "sitecustomize.py")
        for name in (*entries, *pickling.own_modules()):
            sys.modules.pop(name, None)  # the user's script, which a local worker loads, had it
        hook.CopyFinder(self._folder).install()
        search_path = [str(self._folder), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
        if sys.flags.ignore_environment:  # under `python -I`, new processes get only `sys.path`
            sys.path.insert(0, str(self._folder / "sent"))

    def has(self, source: str) -> bool:
        """Whether a method's source is the user's own."""
        return source in self._code.reached

    def load(self, source: str, problem: Problem, seed: int) -> Any:
        """The object that was sent, or that `module:callable` names, ready for a job.

        The global generators are seeded, so that no job depends on those that ran before it.
        """
        for name, digest in self._code.installed[source].items():
            if sources.installed_digest(name) != digest:
                raise InputError(
                    f"this worker lacks the version of {name} that the experiment began with; "
                    "install the same one everywhere"
                )
        began = self._code.environment[source]
        for name, _ in sorted(began.items() - sources.variable_digests(began).items()):
            warn(
                f"a worker's environment variable {name} is not as where the experiment began; if "
                "results depend on it, read it into a variable outside your function"
            )
        self.forget_object()
        if sent := self._code.callables.get(source):
            if expected := sent.answers.get(problem):
                expected.require_same(lambda: self._new_copy(sent), problem)
            method = self._new_copy(sent)
        else:
            method = self._imported(source)
        answers.seed_global_generators(seed)
        return method

    def forget_object(self) -> None:
        """Give the modules of an object's job up for those that `module:callable` has imported."""
        self._job.close()
        self._log_start = 0

    def _new_copy(self, sent: SentCallable) -> Any:
        self.forget_object()
        self._log_start = self._log.stat().st_size
        self._job.callback(os.truncate, self._log, self._log_start)
        self._job.enter_context(pickling.without_own_modules())
        return sent.load()

    def _imported(self, source: str) -> Any:
        module, _, attribute = source.partition(":")
        if module == hook.SCRIPT:
            script = importlib.import_module(_SCRIPT_AS)
            if not hasattr(script, attribute.partition(".")[0]):
                raise InputError(
                    f"{self._code.script} does not define {attribute} when it is imported; in "
                    f"place of {source!r}, give the function itself"
                )
        return policy_names.import_callable(f"{_import_name(module)}:{attribute}")

    def in_users_terms(self, error: str) -> str:
        """A traceback, with the script under its own names."""
        copy = self._folder / "sent" / f"{_SCRIPT_AS}.py"
        return error.replace(str(copy), self._code.script).replace(_SCRIPT_AS, hook.SCRIPT)

    def record(self, source: str) -> CodeRecord:
        """The hashes of all that `source` may have run so far."""
        lines = self._log.read_bytes()[self._log_start :].splitlines()
        imported = [Imported(*json.loads(line)) for line in lines]
        return code_record(self._code, source, [i for i in imported if i.name != _SCRIPT_AS])
