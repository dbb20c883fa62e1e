"""The user's modules that an experiment runs. They are read once, and workers run that copy."""

import ast
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from agedist_agents.experiments.running.own_code import syntax
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.hook import OUR_PACKAGES, SCRIPT, is_users
from agedist_baselines.scoring import policy_names
from agedist_baselines.support import records
from agedist_env import InputError


class Place(NamedTuple):
    """Where a module lies on this machine."""

    file: Path | None  # None for a namespace package or a built-in module
    folders: tuple[Path, ...]  # those of a package


class Module(NamedTuple):
    """One of the user's modules, as it was read."""

    source: bytes | None  # None for a folder without __init__.py
    is_package: bool


def script_file() -> Path | None:
    """The file that `__main__` is, or None where its code was typed in, as in a notebook."""
    main = sys.modules[SCRIPT]
    file = getattr(main, "__file__", None)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    is_prompt = getattr(shell, "user_module", None) is main or main.__package__ == "_pyrepl"
    return Path(file) if file and Path(file).is_file() and not is_prompt else None


def locate(name: str) -> Place | None:
    """Where an import would find a module. Nothing is run."""
    outer, _, inner = name.rpartition(".")
    if name == SCRIPT:
        script = script_file()
        return Place(script, ()) if script else None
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


def variable_digests(names: Iterable[str]) -> dict[str, str]:
    """A hash of each of these environment variables that is set. A value may be a secret."""
    # The shell sets the first anew for each command, and we set the others for each job.
    own = {n for n in os.environ if n in ("_", "PYTHONPATH") or n.endswith("_THREADS")}
    found = sorted(set(os.environ).intersection(names) - own)
    return {name: records.digest(os.fsencode(f"{name}={os.environ[name]}")) for name in found}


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
        reached: For each method's source, the modules that import statements lead to.
        installed: For each one that is installed and so not sent, its `installed_digest`.
        environment: For each, the `variable_digests` of those that its code names.
        callables: Those that were given as objects.
        script: The file of `__main__`, for tracebacks.
    """

    modules: dict[str, Module] = field(default_factory=dict)
    reached: dict[str, set[str]] = field(default_factory=dict)
    installed: dict[str, dict[str, str | None]] = field(default_factory=dict)
    environment: dict[str, dict[str, str]] = field(default_factory=dict)
    callables: dict[str, SentCallable] = field(default_factory=dict)
    script: str = field(default_factory=lambda: str(script_file()))

    @classmethod
    def of(
        cls, sources: Iterable[str], callables: Mapping[str, SentCallable] | None = None
    ) -> "OwnCode":
        """The code behind those of `sources` that are `module:callable` or in `callables`."""
        importlib.invalidate_caches()
        code = cls(callables=dict(callables or {}))
        for source in sources:
            try:
                if sent := code.callables.get(source):
                    code._add(source, sent.imports, sent.installed_in)
                elif policy_names.is_import_path(source):
                    module = source.partition(":")[0]
                    code._add(source, [module], module)
            except OSError as error:
                raise InputError(f"cannot read the code of {source!r} ({error}); mend it") from None
        return code

    def _add(self, source: str, modules: Iterable[str], home: str | None) -> None:
        """Read `modules`, and follow their import statements. `home` defines the callable."""
        reached: set[str] = set()
        waiting = list(modules)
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
        top = home and home.partition(".")[0]
        self.reached[source] = reached
        sent = self.callables.get(source)
        words = set(sent.words if sent else ())
        for name in reached if not sent or sent.runs_files else ():
            words |= syntax.words(self.modules[name].source or b"")
        self.environment[source] = variable_digests(words) if words & {"environ", "getenv"} else {}
        self.installed[source] = {}
        if top and top not in reached and top not in OUR_PACKAGES:
            self.installed[source][top] = installed_digest(top)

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
