"""What a result records of the user's code, and whether that is the code that is here now.

A policy object that gives other `answers` has changed, whatever the cause. Where there are none to
compare, as for an agent or a random policy, another order in a dict gets a warning. A cache that
holds something without a pickle, or lies in a module that runs from its file, is not checked.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypedDict, cast

from agedist_agents.experiments.running.own_code import pickling, syntax
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.fingerprints import memory_digest
from agedist_agents.experiments.running.own_code.sources import OwnCode, locate
from agedist_baselines.support import records
from agedist_env.support.errors import show, warn


class CodeRecord(TypedDict, total=False):
    """The hashes of a method's code. Release 0.3.0 stored the first four, and compared those.

    Attributes:
        modules: Of the text of each module that was run from its file.
        installed: Of an installed package that defines the method.
        paths: Where the worker found those modules that were not sent.
        callable: An object's `first_fingerprint`.
        syntax: Of the same modules, without comments and layout.
        parts: An object's `fingerprint`.
        memory: For an object, of each of those modules as importing it leaves it.
        dict_order: An object's `dict_order`.
        answers: Its `answers_digest`.
        environment: Of the environment variables that the code names, if any is set.
    """

    modules: dict[str, str]
    installed: dict[str, str | None]
    paths: dict[str, str]
    callable: dict[str, str]
    syntax: dict[str, str]
    parts: dict[str, str]
    memory: dict[str, str]
    dict_order: str
    answers: str | None
    environment: dict[str, str]


class Imported(NamedTuple):
    """A line of the hook's log. The text is the file's bytes, read as Latin-1."""

    name: str
    file: str
    text: str
    process: int


def code_record(code: OwnCode, source: str, imported: list[Imported]) -> CodeRecord:
    """In a worker, which has `imported` these modules from their files."""
    sent = code.callables.get(source)
    texts = {} if sent else {name: code.modules[name].source for name in code.reached[source]}
    # Methods that are named share their process's modules, and each answers for those it reaches.
    foreseen = [] if sent else [code.reached[s] for s in code.reached if s not in code.callables]
    paths = {}
    for name, file, logged, _ in imported:
        text = logged.encode("latin-1")
        if not (any(name in names for names in foreseen) and code.modules[name].source == text):
            texts[name] = text
            if name not in code.modules:
                paths[name] = file
    names = sorted(texts)
    record = CodeRecord(
        modules={name: records.digest(texts[name] or b"") for name in names},
        installed=code.installed[source],
        paths=paths,
        syntax={name: syntax.module_digest(texts[name] or b"") for name in names},
    )
    if code.environment[source]:
        record["environment"] = code.environment[source]
    if sent:
        record["callable"] = sent.first_fingerprint
        record["parts"] = sent.fingerprint
        record["dict_order"] = sent.dict_order
        record["answers"] = sent.answers_digest
        # A process that an agent spawns imports the script, and so much that it never uses.
        used = {i.name for i in imported if i.process == os.getpid() or i.name in sent.imports}
        record["memory"] = _as_imported(sorted(used))
    return record


def _as_imported(names: list[str]) -> dict[str, str]:
    """The `memory_digest` of modules that are imported anew, as the job may change them."""
    digests = {}
    with pickling.without_own_modules():
        for name in names:
            with contextlib.suppress(ImportError):  # as of one that only a child process can find
                importlib.import_module(name)
        for name in sys.modules.keys() & names:
            digests[name] = memory_digest(sys.modules[name])
    return dict(sorted(digests.items()))


class CodeCheck:
    """Holds all results of an experiment to one version of the user's code: this process's."""

    def __init__(self, code: OwnCode) -> None:
        self._code = code
        self._digests: dict[str, set[str]] = {}  # by module: of its text, and of its syntax
        self._memory: dict[str, str] = {}
        self._told: set[str] = set()
        for name in {n for s in code.reached if s not in code.callables for n in code.reached[s]}:
            self._note_other_values(name)

    def change(self, source: str, recorded: Mapping[str, object] | None) -> str | None:
        """In words, a part of a method that is not as one of its results has `recorded` it."""
        if recorded is None:
            return None
        code = cast(CodeRecord, recorded)
        sent = self._code.callables.get(source)
        if sent is None and code.get("callable"):  # "__main__:mine" was a notebook's function
            return "its code"
        part = sent and self._changed_part(source, sent, code)
        if part := part or self._changed_module(source, code):
            return part
        here, there = self._code.environment.get(source, {}), code.get("environment", {})
        if "syntax" in code and (differing := here.items() ^ there.items()):  # not in 0.3.0
            return f"the environment variable {min(differing)[0]}"
        if sent and sent.answers_digest and code.get("answers") not in (None, sent.answers_digest):
            return "its answers, as by a file, a library's setting or the order of a dict"
        return None

    def _warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(message)

    def _changed_part(self, source: str, sent: SentCallable, code: CodeRecord) -> str | None:
        is_old = "parts" not in code
        here = sent.first_fingerprint if is_old else sent.fingerprint
        there = code.get("callable", {}) if is_old else code["parts"]
        if part := next((p for p in [*here, *there] if here.get(p) != there.get(p)), None):
            return part
        if is_old and sent.once_misread:
            self._warn(
                f"the results that release 0.3.0 stored for {source} were made with "
                f"{' and '.join(sent.once_misread)}; if your code seeds or changes that, they are "
                "wrong, so use a new folder"
            )
        is_asked = code.get("answers") and sent.answers_digest
        if not is_old and not is_asked and code["dict_order"] != sent.dict_order:
            self._warn(
                f"a dict of {source} has its keys in another order than before, as one that is "
                "built from a set may; if that order matters to it, use a new folder"
            )
        return None

    def _changed_module(self, source: str, code: CodeRecord) -> str | None:
        for name, installed in code["installed"].items():
            if self._code.installed.get(source, {}).get(name) != installed:
                return f"module {name}"
        for name, digest in code.get("syntax", code["modules"]).items():
            if name not in self._digests:
                # If only workers have the module, the first result sets its version.
                self._digests[name] = self._here(name, code.get("paths", {}).get(name)) or {digest}
            if digest not in self._digests[name]:
                return f"module {name}"
        for name, digest in code.get("memory", {}).items():
            if name not in self._memory and name in sys.modules:
                self._memory[name] = memory_digest(sys.modules[name])
            if self._memory.get(name, digest) != digest:
                return f"module {name}, which is not in memory what its file gives"
        return None

    def _here(self, name: str, path: str | None) -> set[str]:
        """The hashes of a module as it was read, or else of its file: at `path`, or by its name."""
        if name in self._code.modules:
            text = self._code.modules[name].source or b""
        else:
            place = locate(name)
            files = [Path(file) for file in (path, place and place.file) if file]
            if not (files := [file for file in files if file.is_file()]):
                return set()
            text = files[0].read_bytes()
        return {records.digest(text), syntax.module_digest(text)}

    def _note_other_values(self, name: str) -> None:
        """`module:callable` runs from the files, which would surprise one who has set a value."""
        loaded = getattr(sys.modules.get(name), "__dict__", {})
        for variable, written in syntax.constants(self._code.modules[name].source or b"").items():
            if type(now := loaded.get(variable, written)) is not type(written) or now != written:
                self._warn(
                    f"{name}.{variable} is {show(now)} in memory, but jobs take {show(written)} "
                    "from its file; to use the first, give the function itself in place of its name"
                )
