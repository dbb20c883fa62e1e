"""The reference has every public name, and each says what it takes, returns and raises.

docs/reference.md lists the names, and their docstrings are its entries.
"""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import typing
from pathlib import Path

import griffe
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("agedist_env", "agedist_baselines", "agedist_baselines.adp", "agedist_agents")
PAGE = (ROOT / "docs/reference.md").read_text("utf-8")
TOOL = runpy.run_path(ROOT / "docs/tools/reference.py")
BUILT = TOOL["with_full_entries"](PAGE)
ENTRIES = {
    path.rpartition(".")[2]: pkgutil.resolve_name(path)
    for path in re.findall(r"^::: (\S+)", BUILT, re.MULTILINE)
}
FUNCTIONS = [name for name, entry in ENTRIES.items() if inspect.isfunction(entry)]
CLASSES = [name for name, entry in ENTRIES.items() if inspect.isclass(entry)]
NEVER_RAISE = {"freshest", "show_progress"}
# The members that mkdocs.yml leaves out, although they have a docstring.
HIDDEN = re.compile(re.search(r'"!(\^\(.*)"', (ROOT / "mkdocs.yml").read_text("utf-8"))[1])


def sections(thing):
    """The sections of a docstring, by kind."""
    docstring = griffe.Docstring(inspect.getdoc(thing))
    return {part.kind.value: part.value for part in docstring.parse("google", warnings=False)}


def described(thing, *kinds):
    """The names that a docstring describes in these kinds of section."""
    return {item.name.lstrip("*") for kind in kinds for item in sections(thing).get(kind, ())}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def lacking(function):
    """The parameters that a function's docstring does not describe, and "Returns" if it is due."""
    missing = parameters(function) - described(function, "parameters")
    returns_something = inspect.signature(function).return_annotation is not None
    if parameters(function) and returns_something and "returns" not in sections(function):
        missing.add("Returns")
    return missing


def public_methods(kind):
    """The methods that the reference shows: those of ours that have a docstring."""
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        is_ours = (getattr(method, "__module__", None) or "").startswith("agedist")
        is_shown = (name == "__call__" or name[0] != "_") and not HIDDEN.match(name)
        if is_ours and is_shown and method.__doc__ and callable(method):
            yield name, method


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_an_entry(package):
    module = importlib.import_module(package)
    assert [name for name in module.__all__ if ENTRIES.get(name) is not getattr(module, name)] == []


def test_the_pages_lines_are_the_docstrings_first_lines():
    assert TOOL["text"]() == PAGE, "run make manual"


@pytest.mark.parametrize("name", ENTRIES)
def test_a_first_line_stands_alone_and_the_site_does_not_repeat_it(name):
    first, second = inspect.getdoc(ENTRIES[name]).splitlines()[:2]
    assert (first[-1], second) == (".", "")
    assert f"- `{name}`" not in BUILT


def test_every_class_that_is_returned_has_an_entry():
    returned = {typing.get_type_hints(ENTRIES[name])["return"] for name in FUNCTIONS}
    ours = {kind.__name__ for kind in returned if kind.__module__.startswith("agedist")}
    assert "Replay" in ours
    assert ours - set(ENTRIES) == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_takes_returns_and_raises(name):
    assert lacking(ENTRIES[name]) == set()
    assert "raises" in sections(ENTRIES[name]) or name in NEVER_RAISE


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields_and_arguments(name):
    kind = ENTRIES[name]
    if dataclasses.is_dataclass(kind):
        due = {field.name for field in dataclasses.fields(kind) if field.repr}
    elif "__init__" in vars(kind):
        due = parameters(kind.__init__)
    else:
        due = set()
    public = {each for each in due if each[0] != "_"}
    assert public - described(kind, "parameters", "attributes") == set()


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_says_what_its_methods_take_and_return(name):
    found = {name: lacking(method) for name, method in public_methods(ENTRIES[name])}
    assert {name: missing for name, missing in found.items() if missing} == {}


@pytest.mark.parametrize("name", ENTRIES)
def test_an_entry_has_an_example(name):
    assert re.search(r"\nExamples?:\n.*>>> ", inspect.getdoc(ENTRIES[name]), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRIES)
def test_the_examples_run_after_the_pages_imports(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(ENTRIES[name], name, globs=names):
        runner.run(examples)
    assert runner.tries > 0
    assert runner.failures == 0
