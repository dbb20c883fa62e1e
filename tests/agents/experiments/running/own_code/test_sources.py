"""A worker runs the very code whose hash is recorded."""

import hashlib
import os
import py_compile
import subprocess
import sys
import types

import pytest

from agedist_agents.experiments.running.own_code.imports import OwnImports
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_baselines import S1, evaluate
from agedist_env import InputError
from oracles import setting_a

POLICY = "def act(o):\n    return oldest_within(o, WINDOW)\n"
HELPER = """
WINDOW = 1
def oldest_within(o, window):
    near = o[:, :window] == 2
    return (window - 1 - near[:, ::-1].argmax(axis=1)) * near.any(axis=1)
"""
NAMES = "WINDOW, oldest_within"
BY_NAME = "import importlib\nglobals().update(vars(importlib.import_module({!r})))\n"
# Each way to reach the module that holds the window: the policy's name and the files.
LAYOUTS = {
    "one file": ("mine:act", {"mine.py": HELPER + POLICY}),
    "import": ("mine:act", {"mine.py": f"from aid import {NAMES}\n{POLICY}", "aid.py": HELPER}),
    "import in a function": (
        "mine:act",
        {
            "mine.py": "def act(o):\n    import aid\n    return aid.oldest_within(o, aid.WINDOW)",
            "aid.py": HELPER,
        },
    ),
    "package": (
        "mine.inner.rules:act",
        {
            "mine/__init__.py": "",
            "mine/inner/__init__.py": "",
            "mine/inner/rules.py": f"from ..aid import {NAMES}\n{POLICY}",
            "mine/aid.py": HELPER,
        },
    ),
    "namespace package": (
        "mine.rules:act",
        {
            "mine/rules.py": f"from . import aid\nfrom .aid import *\n{POLICY}",
            "mine/aid.py": HELPER,
        },
    ),
    "by name in a package": (
        "mine:act",
        {"mine/__init__.py": BY_NAME.format("mine.aid") + POLICY, "mine/aid.py": HELPER},
    ),
    "by name": ("mine:act", {"mine.py": BY_NAME.format("aid") + POLICY, "aid.py": HELPER}),
    "own path": (
        "mine:act",
        {
            "mine.py": "import sys, os\nsys.path.insert(0, os.path.dirname(__file__) + '/lib')\n"
            f"from aid import {NAMES}\n{POLICY}",
            "lib/aid.py": HELPER,
        },
    ),
}
# Tools that read a function's or a class's source, here when the job first needs the window.
READ_SOURCE = {
    "numba's cache": """
import numba
@numba.njit(cache=True)
def window():
    WINDOW = 1
    return WINDOW
""",
    "TorchScript": """
import torch, warnings
def plain() -> int:
    WINDOW = 1
    return WINDOW
with warnings.catch_warnings(action="ignore"):
    window = torch.jit.script(plain)
""",
    "the source of a class": """
import inspect
class Rule:
    WINDOW = 1
def window():
    return int(inspect.getsource(Rule).split()[-1])
""",
    "a spawned process": """
import multiprocessing, pathlib
WINDOW = 1
def here():
    return WINDOW * pathlib.Path(__file__).with_name("mine.py").exists()
def window():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(here)
""",
    "another command": """
import os, subprocess, sys
WINDOW = 1
def window():
    command = [sys.executable, "-c", "import aid; print(aid.WINDOW)"]
    return int(subprocess.check_output(command, cwd=os.path.dirname(__file__)))
""",
}
UNSENT = ("by name", "own path")


def experiment(source):
    return {"problems": [{"name": "A", "K": 4}], "policies": [source], "time_budget": 1}


def cost_at(window):
    return pytest.approx(evaluate(S1(setting_a(4), window), setting_a(4)).cost)


def edit(path, window):
    """An edit that a `.pyc` file cannot tell from the last: the same size, at the same time."""
    py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = path.stat()
    head, _, tail = path.read_text().partition("WINDOW = ")
    path.write_text(f"{head}WINDOW = {window}{tail[1:]}")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_is_run_recorded_and_never_mixed(layout, lay_out, in_process, tmp_path):
    source, modules = LAYOUTS[layout]
    helper = lay_out(modules)
    assert in_process(experiment(source), tmp_path / "first").rows[0]["cost"] == cost_at(1)
    assert not in_process(experiment(source), tmp_path / "first").missing
    edit(helper, 3)
    results = in_process(experiment(source), tmp_path / "second")
    assert results.rows[0]["cost"] == cost_at(3)
    hashes = results.records[1]["code"]["modules"].values()
    assert hashlib.sha256(helper.read_bytes()).hexdigest() in hashes
    with pytest.raises(InputError, match="has changed"):
        in_process(experiment(source), tmp_path / "first")


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name not in UNSENT])
def test_an_edit_during_a_run_does_not_reach_it(layout, lay_out, in_process, tmp_path):
    source, modules = LAYOUTS[layout]
    helper = lay_out(modules)
    results = in_process(experiment(source), tmp_path / "out", lambda job: edit(helper, 3))
    assert results.rows[0]["cost"] == cost_at(1)


@pytest.mark.slow
@pytest.mark.parametrize("reader", READ_SOURCE)
def test_what_reads_the_source_reads_the_copy(reader, lay_out, in_process, tmp_path):
    policy = f"import aid\n{HELPER}\nWINDOW = aid.window()\n{POLICY}"
    aid = lay_out({"mine.py": policy, "aid.py": READ_SOURCE[reader]})
    results = in_process(experiment("mine:act"), tmp_path / "out", lambda job: edit(aid, 3))
    assert not results.missing
    assert results.rows[0]["cost"] == cost_at(1)
    assert not list(aid.parent.rglob("*.nbi"))  # the user's own cache is left alone


def test_a_worker_with_an_older_checkout_runs_what_was_sent(lay_out, tmp_path, monkeypatch):
    listing = "import pkgutil\nprint([each.name for each in pkgutil.iter_modules(__path__)])\n"
    new = {
        "mine/__init__.py": f"import flat, space.inner\nfrom . import added\n{listing}",
        "mine/added.py": "print('added')",
        "flat/__init__.py": "from . import part",
        "flat/part.py": "print('part')",
        "space/inner.py": "print('inner')",
    }
    lay_out(new, "client")
    code = OwnCode.of(["mine:act"])
    lay_out({"mine/__init__.py": "print('old')", "flat.py": "print('old')"}, "worker")
    sys.path.remove(str(tmp_path / "client"))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.setenv("PYTHONPATH", str(lay_out({"sitecustomize.py": "print('site')"}).parent))
    OwnImports(code, tmp_path)
    command = [sys.executable, "-c", "import mine"]
    printed = subprocess.check_output(command, cwd=tmp_path / "worker", text=True)
    assert printed.split() == ["site", "part", "inner", "added", "['added']"]


def test_a_module_that_was_not_sent_must_be_the_one_that_is_here(lay_out, in_process, tmp_path):
    source, modules = LAYOUTS["by name"]
    helper, out = lay_out(modules), tmp_path / "out"
    both = experiment(source) | {"policies": [source, {"policy": source, "name": "again"}]}
    in_process(both, out)
    next(out.glob("results/*again*")).unlink()
    (failed,) = in_process(both, out, lambda job: edit(helper, 3)).missing
    assert "another version of module aid" in failed["error"]


def test_an_installed_package_must_not_change(lay_out, in_process, tmp_path):
    source, modules = LAYOUTS["package"]
    helper = lay_out(modules, "site-packages")
    assert in_process(experiment(source), tmp_path / "first").rows[0]["cost"] == cost_at(1)
    results = in_process(experiment(source), tmp_path / "second", lambda job: edit(helper, 3))
    assert "lacks the version of mine" in results.missing[0]["error"]
    with pytest.raises(InputError, match="has changed"):
        in_process(experiment(source), tmp_path / "first")


def test_data_beside_a_module_is_read_and_written(lay_out, in_process, tmp_path):
    reading = """
import importlib.resources, pathlib
WINDOW = int(pathlib.Path(__file__).with_name("window").read_text())
from mine import data
import tables
for folder in (
    *map(importlib.resources.files, ("mine", "mine.data", "tables")),
    *(pathlib.Path(path[0]) for path in (__path__, data.__path__, tables.__path__)),
):
    WINDOW *= int(folder.joinpath("window").read_text())
WINDOW += len(list(pathlib.Path(__file__).parents[1].rglob("window"))) - 2
pathlib.Path(__file__).with_name("output").write_text("kept")
"""
    data = dict.fromkeys(("mine/data/window", "tables/window", "mine/window"), "1")
    window = lay_out({"mine/__init__.py": HELPER + reading + POLICY} | data)
    results = in_process(experiment("mine:act"), tmp_path / "out")
    assert not results.missing
    assert results.rows[0]["cost"] == cost_at(2)
    assert window.with_name("output").read_text() == "kept"


def test_an_import_finder_of_the_older_kind_does_no_harm(
    lay_out, in_process, tmp_path, monkeypatch
):
    older = types.SimpleNamespace(find_module=lambda *_: None)  # as old copies of `six` add
    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, older])
    optional = "try:\n    import not_installed\nexcept ImportError:\n    pass\n"
    lay_out({"mine.py": optional + HELPER + POLICY})
    assert not in_process(experiment("mine:act"), tmp_path / "out").missing


def test_a_policy_in_the_script_itself(lay_out, in_process, tmp_path, monkeypatch):
    script = types.ModuleType("__main__")
    guarded = "if __name__ == '__main__':\n    raise SystemExit\n"
    script.__file__ = str(path := lay_out({"script.py": HELPER + POLICY + guarded}))
    monkeypatch.setitem(sys.modules, "__main__", script)
    assert in_process(experiment("__main__:act"), tmp_path / "out").rows[0]["cost"] == cost_at(1)
    sys.modules["__main__"] = script
    edit(path, 2)
    with pytest.raises(InputError, match="has changed"):
        in_process(experiment("__main__:act"), tmp_path / "out")


@pytest.mark.parametrize(
    ("code", "told"),
    [
        ("def act(o):\n    raise KeyError(__name__)", 'script.py", line 2, in act'),
        ("if __name__ == '__main__':\n    act = abs", "script.py does not define act when"),
    ],
)
def test_a_scripts_errors_name_the_script(code, told, lay_out, in_process, tmp_path, monkeypatch):
    script = types.ModuleType("__main__")
    script.__file__ = str(lay_out({"script.py": code}))
    monkeypatch.setitem(sys.modules, "__main__", script)
    (job,) = in_process(experiment("__main__:act"), tmp_path / "out").missing
    assert told in job["error"]
    assert "agedist_script" not in job["error"]


def test_a_policy_in_a_script_without_a_guard_is_told_of_it(lay_out, in_process, tmp_path):
    call = f"import agedist_agents\nagedist_agents.benchmark({{}}, {str(tmp_path / 'out')!r})\n"
    lay_out({"script.py": call + POLICY})
    (failed,) = in_process(experiment("script:act"), tmp_path / "out").missing
    assert "line 2 of" in failed["error"]
    assert 'under `if __name__ == "__main__":`' in failed["error"]
