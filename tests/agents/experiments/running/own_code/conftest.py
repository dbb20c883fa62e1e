import linecache
import sys
import textwrap
import types

import pytest

from agedist_agents.experiments.running.own_code import pickling
from agedist_env import Problem

IMPORTS = "import dataclasses, functools, numba, numpy as np, torch, agedist_baselines as ab\n"


def places(module):
    members = pickling.namespace(module)
    return f"{members.get('__file__')} {members.get('__path__')}"


@pytest.fixture
def cell(monkeypatch):
    """Runs code in a new `__main__` without a file, as a restarted kernel does. Gives `mine`."""
    count = iter(range(100))

    def run(code, window=2):
        number = next(count)
        text = "\n" * number + IMPORTS + textwrap.dedent(code).replace("WINDOW", str(window))
        file = f"<cell {number}>"
        monkeypatch.setitem(linecache.cache, file, (0, None, text.splitlines(True), file))
        main = types.ModuleType("__main__")
        main.PROBLEM = Problem(eta=1)
        monkeypatch.setitem(sys.modules, "__main__", main)
        exec(compile(text, file, "exec"), vars(main))
        return main.mine

    return run


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """Writes modules where imports find them; the last one's path."""

    def write(modules, folder="code"):
        for name, text in modules.items():
            path = tmp_path / folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(textwrap.dedent(text))
        monkeypatch.syspath_prepend(tmp_path / folder)
        return path

    yield write
    for name, module in sys.modules.copy().items():
        if isinstance(module, types.ModuleType) and str(tmp_path) in places(module):
            del sys.modules[name]
