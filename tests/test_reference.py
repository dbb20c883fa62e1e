"""The reference has every public name, and each says what it takes, returns and raises.

docs/reference.md lists the names, and their docstrings are its entries.
"""

import doctest
import importlib
import inspect
import pkgutil
import re
import typing
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("agedist_env", "agedist_baselines", "agedist_baselines.adp", "agedist_agents")
PAGE = (ROOT / "docs/reference.md").read_text("utf-8")
ENTRIES = {
    path.rpartition(".")[2]: pkgutil.resolve_name(path)
    for path in re.findall(r"^::: (\S+)", PAGE, re.MULTILINE)
}
FUNCTIONS = [name for name, entry in ENTRIES.items() if inspect.isfunction(entry)]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_an_entry(package):
    module = importlib.import_module(package)
    assert [name for name in module.__all__ if ENTRIES.get(name) is not getattr(module, name)] == []


def test_every_class_that_is_returned_has_an_entry():
    returned = {typing.get_type_hints(ENTRIES[name])["return"] for name in FUNCTIONS}
    ours = {kind.__name__ for kind in returned if kind.__module__.startswith("agedist")}
    assert "Replay" in ours
    assert ours - set(ENTRIES) == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRIES)
def test_the_examples_run_after_the_pages_imports(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(ENTRIES[name], name, globs=names):
        runner.run(examples)
    assert runner.failures == 0
