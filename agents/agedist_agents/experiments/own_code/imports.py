"""Making a job's process run the very code that `OwnCode` holds.

Each module gets a stand-in file, in a new folder at the front of `sys.path`, so the processes
that an agent starts find it too. A stand-in runs the held source under the name of the real file,
if this machine has one, so that data beside it is still found. No `.pyc` file is ever read:
Python trusts one if the source has the same size and was saved within the same second.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from agedist_agents.experiments.own_code import sources
from agedist_agents.experiments.own_code.sources import Module, OwnCode, Place
from agedist_agents.experiments.plan import Record
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import records
from agedist_env import InputError

_SCRIPT_AS = "agedist_script"  # under its own name, the script would start the experiment again
_STAND_IN = """\
__file__ = __spec__.origin = __loader__.path = {file!a}
{package}
exec(compile({source!a}, __file__, "exec"))
"""


def _import_name(name: str) -> str:
    return _SCRIPT_AS if name == sources.SCRIPT else name


def _file_in(folder: Path, name: str, module: Module) -> Path:
    stem = folder.joinpath(*_import_name(name).split("."))
    path = stem / "__init__.py" if module.is_package else stem.with_suffix(".py")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _stand_in(name: str, module: Module, copies: Path) -> str:
    place = sources.locate(name) or Place(None, ())
    file = place.file
    if file is None:  # tracebacks and `inspect` need one
        file = _file_in(copies, name, module)
        file.write_bytes(module.source)
    package = f"__path__ += {list(map(str, place.folders))!a}" if module.is_package else ""
    return _STAND_IN.format(file=str(file), package=package, source=module.source)


class _SourceOnly(SourceFileLoader):
    """Runs the bytes that it has read, and never a cached `.pyc`."""

    def __init__(self, name: str, path: str) -> None:
        super().__init__(name, path)
        self.source = Path(path).read_bytes()

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.source, self.path)


class OwnImports:
    """An import hook, for one experiment and for the rest of this process's life.

    It also notes the user's modules that no import statement names, such as those of
    `importlib.import_module`, so that a result can record them as well.
    """

    def __init__(self, code: OwnCode, scratch: Path) -> None:
        self._code = code
        self._stand_ins: dict[str, Path] = {}
        self._unforeseen: dict[str, str] = {}  # hashes, by module
        self._paths: dict[str, str] = {}  # of those that were not sent
        self._foreseen = {_import_name(name) for names in code.reached.values() for name in names}
        for name, module in code.modules.items():
            path = _file_in(scratch / "modules", name, module)
            path.write_text(_stand_in(name, module, scratch / "copies"))
            self._stand_ins[_import_name(name)] = path
        for name in self._stand_ins:
            sys.modules.pop(name, None)  # the user's script, which a local worker loads, had it
        if code.reached:
            sys.path.insert(0, str(scratch / "modules"))
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in self._stand_ins:
            if name not in self._foreseen:
                self._unforeseen[name] = records.digest(self._code.modules[name].source)
            return importlib.util.spec_from_file_location(name, self._stand_ins[name])
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and sources.is_own(name, Place(Path(spec.origin), ())):
            spec.loader = loader = _SourceOnly(name, spec.origin)
            self._unforeseen[name] = records.digest(loader.source)
            self._paths[name] = spec.origin
            return spec
        return None

    def load(self, source: str) -> Any:
        """The object that `module:callable` names."""
        for name, digest in self._code.installed[source].items():
            if sources.installed_digest(name) != digest:
                raise InputError(
                    f"this worker lacks the version of {name} that the experiment began with; "
                    "install the same one everywhere"
                )
        module, _, attribute = source.partition(":")
        return policy_names.import_callable(f"{_import_name(module)}:{attribute}")

    def record(self, source: str) -> Record:
        """The hashes of all that `source` may have run so far."""
        record = self._code.record(source)
        return record | {
            "modules": record["modules"] | self._unforeseen,
            "paths": dict(self._paths),
        }
