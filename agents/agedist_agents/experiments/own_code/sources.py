"""The user's modules that an experiment runs: finding them, and telling when they have changed.

Their source is read once, at the start, and workers run that copy. A result records the hash of
each module that its method could reach.
"""

import ast
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from agedist_agents.experiments.own_code.hook import OUR_PACKAGES, is_users
from agedist_agents.experiments.plan import Record
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import records
from agedist_env import InputError

SCRIPT = "__main__"


class Place(NamedTuple):
    """Where a module lies on this machine."""

    file: Path | None  # None for a namespace package or a built-in module
    folders: tuple[Path, ...]  # those of a package


class Module(NamedTuple):
    """One of the user's modules, as it was read."""

    source: bytes | None  # None for a folder without __init__.py
    is_package: bool

    @property
    def digest(self) -> str:
        return records.digest(self.source or b"")


def locate(name: str) -> Place | None:
    """Where an import would find a module. Nothing is run."""
    outer, _, inner = name.rpartition(".")
    if name == SCRIPT:
        script = getattr(sys.modules[SCRIPT], "__file__", None)
        return Place(Path(script), ()) if script else None
    if not outer:
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            return None
        if spec is None:
            return None
        file = Path(spec.origin).absolute() if spec.has_location and spec.origin else None
        return Place(file, tuple(map(Path, spec.submodule_search_locations or ())))
    package = locate(outer)
    stems = [folder / inner for folder in package.folders] if package else []
    for stem in stems:
        if (stem / "__init__.py").is_file():
            return Place(stem / "__init__.py", (stem,))
        if stem.with_suffix(".py").is_file():
            return Place(stem.with_suffix(".py"), ())
    folders = tuple(stem for stem in stems if stem.is_dir())
    return Place(None, folders) if folders else None


def installed_digest(name: str) -> str | None:
    """A hash of all the Python files of a top-level module or package; None if there is none."""
    if (place := locate(name)) is None:
        return None
    paths = [path for folder in place.folders for path in sorted(folder.rglob("*.py"))]
    paths = paths or [path for path in [place.file] if path and path.is_file()]
    return records.digest("".join(map(records.file_digest, paths)).encode())


def _imported_names(name: str, module: Module) -> Iterator[str]:
    """What the module's import statements may load, wherever in it they stand."""
    try:
        nodes = ast.walk(ast.parse(module.source or b""))
    except (SyntaxError, ValueError):  # the job will report it
        return
    package = name if module.is_package else name.rpartition(".")[0]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")):
            outer = package.rsplit(".", node.level - 1)[0] if node.level else ""
            base = ".".join(filter(None, (outer, node.module)))
            yield from (f"{base}.{alias.name}" for alias in node.names if base)


def _members(package: str, folder: Path) -> Iterator[str]:
    """The modules that lie directly in a package's folder."""
    for path in sorted(folder.iterdir()):
        is_module = path.suffix == ".py" or (path / "__init__.py").is_file()
        if is_module and path.stem.isidentifier() and path.stem != "__init__":
            yield f"{package}.{path.stem}"


@dataclass
class OwnCode:
    """The user's code as it was when it was read.

    Attributes:
        modules: What workers are sent: all that is reached, and the rest of its packages.
        reached: For each `module:callable`, the modules that import statements lead to.
        installed: For each one that is installed and so not sent, its `installed_digest`.
    """

    modules: dict[str, Module] = field(default_factory=dict)
    reached: dict[str, set[str]] = field(default_factory=dict)
    installed: dict[str, dict[str, str | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, sources: Iterable[str]) -> "OwnCode":
        """The code behind those of `sources` that have the form `module:callable`."""
        importlib.invalidate_caches()
        code = cls()
        for source in filter(policy_names.is_import_path, sources):
            try:
                code._add(source)
            except OSError as error:
                raise InputError(f"cannot read the code of {source!r} ({error}); mend it") from None
        return code

    def _add(self, source: str) -> None:
        """Read the module of `module:callable`, and follow its import statements."""
        reached: set[str] = set()
        waiting = [source.partition(":")[0]]
        tried = set(waiting)
        while waiting:
            name = waiting.pop()
            package = name.rpartition(".")[0]
            names = {package} if package else set()
            if module := self._read(name):
                reached.add(name)
                names.update(_imported_names(name, module))
            waiting.extend(names - tried)
            tried |= names
        top = top_module(source)
        sent = top in reached or top in OUR_PACKAGES
        self.reached[source] = reached
        self.installed[source] = {} if sent else {top: installed_digest(top)}

    def _read(self, name: str) -> Module | None:
        """An own module, and with a package all its members, which may be imported by name."""
        if name in self.modules:
            return self.modules[name]
        file, folders = locate(name) or Place(None, ())
        path = file or next(iter(folders), None)
        if path is None or not is_users(name, path):
            return None
        self.modules[name] = Module(file.read_bytes() if file else None, bool(folders))
        if file:  # a folder without __init__.py may hold anything
            for folder in folders:
                for member in _members(name, folder):
                    self._read(member)
        return self.modules[name]

    def record(self, source: str) -> Record:
        """The hashes to store with a result of `source`."""
        names = sorted(self.reached[source])
        hashes = {name: self.modules[name].digest for name in names}
        return {"modules": hashes, "installed": self.installed[source], "paths": {}}


def top_module(source: str) -> str:
    """The outermost package of `module:callable`."""
    return re.split("[.:]", source)[0]


def recorded_code(result: Record) -> Record | None:
    """What a result says of the user's code. Format 1 has the hash of one file, in its job."""
    job = result["job"]
    if "code" in job:
        return {"modules": {top_module(job["method"]["source"]): job["code"]}, "installed": {}}
    return result.get("code")


class CodeCheck:
    """Holds all results of an experiment to one version of each module: this machine's."""

    def __init__(self, code: OwnCode) -> None:
        self._modules = {name: module.digest for name, module in code.modules.items()}
        self._installed: dict[str, str | None] = {}
        for digests in code.installed.values():
            self._installed |= digests

    def changed_module(self, result: Record) -> str | None:
        """A module of which the result was made by another version."""
        if (code := recorded_code(result)) is None:
            return None
        for name, digest in code["installed"].items():
            if self._installed.get(name) != digest:
                return str(name)
        for name, digest in code["modules"].items():
            if name not in self._modules:
                here = _digest_here(name, code.get("paths", {}).get(name))
                self._modules[name] = here or digest  # only workers may have it
            if self._modules[name] != digest:
                return str(name)
        return None


def _digest_here(name: str, path: str | None) -> str | None:
    """The hash of a module's file: at `path`, where a worker found it, or else by its name."""
    place = locate(name)
    for file in (Path(path) if path else None, place.file if place else None):
        if file and file.is_file():
            return records.file_digest(file)
    return None
