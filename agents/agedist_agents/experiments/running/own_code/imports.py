"""Making a job's process, and all that it starts, run the very code that `OwnCode` holds."""

import importlib
import inspect
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from agedist_agents.experiments.running.own_code import hook, sources
from agedist_agents.experiments.running.own_code.sources import Module, OwnCode, Place
from agedist_agents.experiments.storage.formats import Record
from agedist_baselines.scoring import policy_names
from agedist_env import InputError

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
    return _SCRIPT_AS if name == sources.SCRIPT else name


def _write_copy(name: str, module: Module, folder: Path) -> Record:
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


def _write_copies(code: OwnCode, folder: Path) -> dict[str, Record]:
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
        if code.reached:
            self._install()

    def _install(self) -> None:
        entries = _write_copies(self._code, self._folder / "sent")
        (self._folder / hook.MODULES_FILE).write_text(json.dumps(entries))
        (self._folder / hook.LOG_FILE).touch()
        shutil.copyfile(hook.__file__, self._folder / "sitecustomize.py")
        for name in entries:
            sys.modules.pop(name, None)  # the user's script, which a local worker loads, had it
        hook.CopyFinder(self._folder).install()
        search_path = [str(self._folder), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
        if sys.flags.ignore_environment:  # under `python -I`, new processes get only `sys.path`
            sys.path.insert(0, str(self._folder / "sent"))

    def has(self, source: str) -> bool:
        """Whether a method's source is the user's own."""
        return source in self._code.reached

    def load(self, source: str) -> Any:
        """The object that was sent, or that `module:callable` names."""
        for name, digest in self._code.installed[source].items():
            if sources.installed_digest(name) != digest:
                raise InputError(
                    f"this worker lacks the version of {name} that the experiment began with; "
                    "install the same one everywhere"
                )
        if source in self._code.callables:
            return self._code.callables[source].load()
        module, _, attribute = source.partition(":")
        if module == sources.SCRIPT:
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
        return error.replace(str(copy), self._code.script).replace(_SCRIPT_AS, sources.SCRIPT)

    def record(self, source: str) -> Record:
        """The hashes of all that `source` may have run so far.

        They include the modules that no import statement names, such as those of
        `importlib.import_module`, with the paths of any that were not sent.
        """
        record = self._code.record(source)
        foreseen = {
            (_import_name(name), digest)
            for other in self._code.reached
            for name, digest in self._code.record(other)["modules"].items()
        }
        for line in (self._folder / hook.LOG_FILE).read_text().splitlines():
            imported = json.loads(line)
            name = imported["name"]
            if (name, imported["sha256"]) not in foreseen:
                record["modules"][name] = imported["sha256"]
                if name not in self._code.modules:
                    record["paths"][name] = imported["file"]
        return record
