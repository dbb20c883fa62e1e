"""An import hook that runs the user's modules from copies, which no edit can reach.

A module's code is compiled from its copy, under the copy's name. Tools that read a function's
source, such as numba's cache and TorchScript, therefore read the code that runs. The module's
`__file__` and `__path__` stay those of the original, so its data is found and its output is kept
exactly as outside an experiment. No `.pyc` file is read: Python trusts one if the source has the
same size and was saved within the same second.

The hook's whole state is one folder:

    modules.json       each module that was sent: its copy, and its original on this machine
    sent/              those copies
    imported.jsonl     for each import of a user's module, its name, file, text and process
    sitecustomize.py   this very file

With that folder on `PYTHONPATH`, every Python process that an agent starts runs this file first,
and so gets the same hook. That is why it imports nothing of agedist.
"""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import json
import linecache
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

SCRIPT = "__main__"
MODULES_FILE = "modules.json"
LOG_FILE = "imported.jsonl"
OUR_PACKAGES = ("agedist_env", "agedist_baselines", "agedist_agents", "agedist_cli")
# A worker has loaded these before any job, so they count as installed wherever they lie.
_PRELOADED = (
    *("cloudpickle", "gymnasium", "matplotlib", "numba", "numpy"),
    *("sb3_contrib", "scipy", "stable_baselines3", "torch"),
)
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# Where it really is. On Homebrew's Python, `sysconfig` gives a symbolic link to this.
_STANDARD_LIBRARY = Path(json.__file__).parents[1]


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that an installer has put here, as `pip install --target` does."""
    lines = []
    for path in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            lines += path.read_text("utf-8-sig", "replace").splitlines()
    return {line.split(",")[0].split("/")[0] for line in lines}


def is_users(name: str, path: Path) -> bool:
    """Whether the module at this file or folder is the user's source, and no installed library."""
    if name.partition(".")[0] in OUR_PACKAGES + _PRELOADED:
        return False
    standard = {_STANDARD_LIBRARY, _STANDARD_LIBRARY.resolve()}
    for place in (path.absolute(), path.resolve()):
        if _LIBRARY_FOLDERS & set(place.parts) or standard & set(place.parents):
            return False
        depth = name.count(".") + (place.name == "__init__.py")
        tops = [place, *place.parents][depth : depth + 1]  # its outermost package
        if any(top.name in _installed_in(top.parent) for top in tops):
            return False
    return path.is_dir() or (path.suffix == ".py" and path.is_file())


class CopyLoader(SourceFileLoader):
    """Loads the module whose place is `original` from the file `copy`."""

    def __init__(self, name: str, original: str, copy: Path, log: Path) -> None:
        super().__init__(name, original)
        self._copy = copy
        self._log = log

    def get_source(self, fullname: str) -> str:
        return importlib.util.decode_source(self._copy.read_bytes())

    def get_code(self, fullname: str) -> CodeType:
        source = self._copy.read_bytes()
        entry = [self.name, self.path, source.decode("latin-1"), os.getpid()]
        with self._log.open("a") as log:
            log.write(json.dumps(entry) + "\n")
        code = compile(source, str(self._copy), "exec", dont_inherit=True)
        # `inspect` looks for a class in the module's `__file__`. An entry without a time stays.
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[self.path] = (len(source), None, lines, self.path)
        return code


class CopyFinder:
    """Finds each module as Python would, and has the user's loaded from their copies."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sent: dict[str, dict[str, Any]] = json.loads((folder / MODULES_FILE).read_bytes())

    def install(self) -> None:
        """Take part in every later import of this process."""
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        usual = self._usual_spec(name, path, target)
        found = usual.origin if usual and usual.has_location else None
        if sent := self._sent.get(name):
            original = sent["original"]
            # The user's code may have put another module of this name first on `sys.path`.
            if not (found and original) or os.path.realpath(found) == os.path.realpath(original):
                return self._spec_of_sent(name, sent, usual)
        if usual and found and is_users(name, Path(found)):
            # It was not sent, so it runs as it is here, and the log tells which version that is.
            usual.loader = CopyLoader(name, found, Path(found), self._folder / LOG_FILE)
        return usual

    def _usual_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None
    ) -> ModuleSpec | None:
        """What Python would find without this hook."""
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            # Some libraries still add a finder of an older kind, which Python asks by itself.
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                return spec
        return None

    def _spec_of_sent(
        self, name: str, sent: dict[str, Any], usual: ModuleSpec | None
    ) -> ModuleSpec | None:
        """A module that was sent is imported from its copy, even if this machine lacks it."""
        if sent["copy"] is None:  # a folder without __init__.py, which has no code of its own
            if usual and usual.origin is None:
                return usual
            spec = ModuleSpec(name, None)
        else:
            file = sent["original"] or sent["copy"]
            loader = CopyLoader(name, file, Path(sent["copy"]), self._folder / LOG_FILE)
            spec = ModuleSpec(name, loader, origin=file)
            spec.has_location = True
        spec.submodule_search_locations = sent["folders"] and list(sent["folders"])
        return spec


def _start_as_sitecustomize() -> None:
    """Run the `sitecustomize` that this file hides, if there is one, and install the hook."""
    folder = Path(__file__).parent
    sys.path.remove(str(folder))
    this_module = sys.modules.pop(__name__)
    try:
        with contextlib.suppress(ImportError):
            importlib.import_module(__name__)
    finally:
        sys.modules.setdefault(__name__, this_module)
        CopyFinder(folder).install()


if __name__ == "sitecustomize":
    _start_as_sitecustomize()
