"""An object gives under `benchmark` what it gives when called directly, or is refused by name."""

import importlib
import random
import sys

import numpy as np
import pytest

from agedist_agents.experiments.running.own_code import hook, pickling
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_baselines import S2, evaluate
from agedist_env import InputError, Problem, ProblemWarning

PROBLEM = Problem(eta=1)
LIBRARY = """
class Counter:
    def __init__(self): self._next = 0
    def draw(self): return self._next
class Options:
    def __init__(self): self.window = 1
counter, options, WINDOW = Counter(), Options(), 1
draw = counter.draw
def seed(number): counter._next = number
"""
# How each agent imports a global generator, seeds it, and draws from it.
GENERATORS = {
    "numpy": ("from numpy.random import randint", "np.random.seed", "randint(1000)"),
    "random": ("import random; from random import randrange", "random.seed", "randrange(1000)"),
    "compiled": ("import random as r; from random import random", "r.seed", "random()"),
    "in a partial": ("f = functools.partial(np.random.rand, 1)", "np.random.seed", "f()[0]"),
    "frozen law": ("import scipy.stats as s; law = s.expon(9)", "np.random.seed", "law.rvs()"),
    "scipy": ("from scipy.stats import norm", "np.random.seed", "norm.rvs()"),
    "torch": (
        "from torch import default_generator as g",
        "torch.manual_seed",
        "torch.rand(1, generator=g).item()",
    ),
    "another library's method": ("from library import draw, seed", "seed", "draw()"),
    "another library's object": ("from library import counter, seed", "seed", "counter.draw()"),
    "the user's own": ("import own", "own.seed", "own.draw()"),
}
FILES = {
    "config.py": "import time\nWIDTH, STARTED = 1, time.time_ns()\ndef get(): return WIDTH",
    "space/inner.py": "WIDTH = 1",
    "package/__init__.py": "",
    "package/inner.py": "WIDTH = 1",
    "package/user.py": "def get():\n    from .inner import WIDTH\n    return WIDTH",
}
# The module that holds the width, and a cell whose function `width` reaches it.
WAYS = {
    "from": ("config", "def width():\n    from config import WIDTH\n    return WIDTH"),
    "import": ("config", "def width():\n    import config as c\n    return c.get()"),
    "global": ("config", "import config\nwidth = lambda: config.WIDTH"),
    "getattr": ("config", "import config\nwidth = lambda: getattr(config, 'WIDTH', 1)"),
    "importlib": (
        "config",
        "import importlib as i\nwidth = lambda: i.import_module('config').WIDTH",
    ),
    "sys.modules": ("config", "import sys, config\nwidth = lambda: sys.modules['config'].WIDTH"),
    "vars": (
        "space.inner",
        "from space import inner\nwidth = lambda: vars(inner)['WID' + 'th'.upper()]",
    ),
    "no __init__": ("space.inner", "import space.inner\nwidth = lambda: space.inner.WIDTH"),
    "no __init__, inside": (
        "space.inner",
        "def width():\n    from space import inner\n    return inner.WIDTH",
    ),
    "dotted": (
        "package.inner",
        "def width():\n    import package.inner\n    return package.inner.WIDTH",
    ),
    "relative": ("package.inner", "from package.user import get as width"),
    "script": ("__main__", "def width():\n    import __main__\n    return __main__.WIDTH"),
    "globals": ("__main__", "width = lambda: globals().get('WIDTH', 1)"),
}
POLICY = "\ndef mine(o): return (o[:, : width()] == 2).argmax(axis=1)"
AGENT = "\ndef mine(problem, steps, seed): return ab.S2(problem, width())"


def run(in_process, out, policies=(), agents=(), **options):
    keys = {"problems": [PROBLEM], "seeds": 1, "curve_points": 0, "eval_steps": 2000}
    return in_process(keys | {"policies": policies, "agents": agents}, out, **options)


def cost_at(window):
    return pytest.approx(evaluate(S2(PROBLEM, window), PROBLEM).cost)


def in_a_job(sent, *arguments):
    with pickling.without_own_modules():
        return sent.load()(*arguments)


@pytest.mark.parametrize("kind", GENERATORS)
@pytest.mark.slow
def test_seeding_reaches_a_global_generator(kind, cell, lay_out):
    lay_out({"library.py": LIBRARY}, "site-packages")
    lay_out({"own.py": LIBRARY})
    imports, seed, draw = GENERATORS[kind]
    mine = cell(f"{imports}\ndef mine(number):\n    {seed}(number)\n    return {draw}")
    sent = SentCallable.of(mine, "it")
    drawn = [in_a_job(sent, number) for number in range(4)]
    assert drawn == [mine(number) for number in range(4)]
    assert len(set(drawn)) > 2
    if kind != "the user's own":
        assert SentCallable.of(mine, "it").fingerprint == sent.fingerprint


def test_a_librarys_object_keeps_the_settings_that_the_user_gave_it(cell, lay_out):
    lay_out({"library.py": LIBRARY}, "site-packages")
    mine = cell("from library import options\noptions.window = 3\nmine = lambda: options.window")
    sent = SentCallable.of(mine, "it")
    importlib.reload(sys.modules["library"])
    assert in_a_job(sent) == 3


@pytest.mark.parametrize("way", WAYS)
def test_a_module_is_sent_as_it_is_in_memory(way, cell, lay_out):
    lay_out(FILES)
    module, code = WAYS[way]
    width = cell(f"{code}\nmine = width")

    def sent_with(value):
        importlib.import_module(module).WIDTH = value
        return SentCallable.of(width, "it")

    sent = sent_with(3)
    assert sent_with(4).fingerprint != sent.fingerprint == sent_with(3).fingerprint
    sent_with(5)
    assert in_a_job(sent) == 3
    assert width() == 5


@pytest.mark.slow
def test_a_folder_notices_a_value_that_was_changed_in_memory(cell, lay_out, in_process, tmp_path):
    lay_out(FILES)
    mine, out = cell(WAYS["from"][1] + POLICY), tmp_path / "out"
    assert run(in_process, out, [mine]).rows[0]["cost"] == cost_at(1)
    config = importlib.reload(importlib.import_module("config"))  # which changes STARTED
    assert not run(in_process, out, [mine]).missing
    config.WIDTH = 3
    with pytest.raises(InputError, match=r"has changed \(in config.WIDTH\)"):
        run(in_process, out, [mine])
    assert run(in_process, tmp_path / "new", [mine]).rows[0]["cost"] == cost_at(3)


UNFORESEEN = {
    "a computed module": "width = lambda: __import__('AID'.lower()).WIDTH",
    "a computed variable": "import aid\nwidth = lambda: getattr(aid, 'width'.upper(), 1)",
    "a pickle": "import pickle\nwidth = lambda: pickle.loads(b'caid\\nget\\n.')()",
    "a module with a lock": "from aid import locked as width",
}
AID = """
import threading
WIDTH, LOCK = 2, threading.Lock()
def get(): return WIDTH
def locked():
    with LOCK: return WIDTH
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:mine on .* failed")
@pytest.mark.parametrize("way", UNFORESEEN)
def test_a_module_that_runs_from_its_file_must_be_what_is_in_memory(
    way, cell, lay_out, in_process, tmp_path
):
    lay_out({"aid.py": AID})
    aid = importlib.import_module("aid")
    mine = cell(UNFORESEEN[way] + AGENT)
    assert run(in_process, tmp_path / "out", agents=[mine]).rows[0]["cost"] == cost_at(2)
    aid.WIDTH = 3
    with pytest.raises(InputError, match="module aid, which is not in memory what its file gives"):
        run(in_process, tmp_path / "out", agents=[mine])
    (failed,) = run(in_process, tmp_path / "new", agents=[mine]).missing
    assert "module aid, which is not in memory" in failed["error"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:mine on .* failed")
@pytest.mark.parametrize(("own_import", "refused"), [("pass", False), ("import aid", True)])
def test_a_child_process_may_import_only_what_the_agent_does_not_use(
    own_import, refused, cell, lay_out, in_process, tmp_path
):
    folder = lay_out({"aid.py": AID}).parent
    importlib.import_module("aid").WIDTH = 3
    mine = cell(f"""
        import subprocess, sys
        def mine(problem, steps, seed):
            {own_import}
            subprocess.run([sys.executable, "-c", "import aid"], cwd={str(folder)!r}, check=True)
            return ab.S2(problem, 1)""")
    missing = run(in_process, tmp_path / "out", agents=[mine]).missing
    assert ["module aid, which is not in memory" in job["error"] for job in missing] == [
        True
    ] * refused


@pytest.mark.slow
def test_named_methods_and_objects_do_not_share_their_modules(cell, lay_out, in_process, tmp_path):
    lay_out(FILES | {"named.py": WAYS["from"][1] + POLICY})
    importlib.import_module("config").WIDTH = 3
    named = [{"policy": "named:mine", "name": name} for name in "ac"]
    given = {"policy": cell(WAYS["from"][1] + POLICY), "name": "b"}
    rows = run(in_process, tmp_path / "out", [named[0], given, named[1]]).rows
    costs = {row["method"]: row["cost"] for row in rows}
    assert costs == {"a": cost_at(1), "b": cost_at(3), "c": cost_at(1)}


def test_a_named_method_warns_of_a_value_that_it_will_not_get(lay_out, in_process, tmp_path):
    lay_out({"named.py": "WIDTH = 1\nwidth = lambda: WIDTH" + POLICY})
    importlib.import_module("named").WIDTH = 3
    with pytest.warns(ProblemWarning, match="named.WIDTH is 3 in memory, but jobs take 1 from"):
        run(in_process, tmp_path / "out", ["named:mine"])


def test_a_job_does_not_see_what_another_left_on_a_class(cell):
    mine = cell("""
        class Mine:
            @functools.cached_property
            def one(self): return 1
            def __call__(self):
                Mine.calls = getattr(Mine, "calls", 0) + self.one
                return Mine.calls
        mine = Mine()""")
    sent = SentCallable.of(mine, "it")
    assert [in_a_job(sent), in_a_job(sent), mine()] == [1, 1, 1]


def test_what_only_the_newest_protocol_pickles_is_sent(cell):
    code = """
        class Mine:
            def __reduce_ex__(self, protocol):
                assert protocol > 4
                return functools.partial, (abs, -WINDOW)
        mine = Mine()"""
    sent = SentCallable.of(cell(code), "it")
    assert in_a_job(sent) == 2
    assert SentCallable.of(cell(code, window=3), "it").fingerprint != sent.fingerprint


def test_a_deep_structure_is_sent(cell):
    mine = cell("""
        from types import SimpleNamespace
        chain = None
        for n in range(200): chain = SimpleNamespace(n=n, rest=chain)
        mine = lambda: chain.rest.n""")
    assert in_a_job(SentCallable.of(mine, "it")) == mine()


@pytest.mark.slow
def test_an_agent_that_seeds_nothing_gets_its_jobs_seed(in_process, tmp_path):
    def agent(problem, steps, seed):
        assert random.random() == random.Random(seed).random()
        assert np.random.rand() == np.random.RandomState(seed).rand()  # noqa: NPY002
        return S2(problem, 1)

    keys = {"problems": [PROBLEM], "policies": [], "agents": [agent], "seeds": [5, 6]}
    assert not in_process(keys, tmp_path / "out").missing


def test_the_standard_library_is_known_through_a_link(tmp_path, monkeypatch):
    real = hook._STANDARD_LIBRARY
    (link := tmp_path / "opt").symlink_to(real)
    assert not hook.is_users("functools", link / "functools.py")
    monkeypatch.setattr(hook, "_STANDARD_LIBRARY", link)
    assert not hook.is_users("functools", real / "functools.py")


def test_a_library_is_known_wherever_it_was_installed(lay_out, tmp_path):
    record = {"library-1.dist-info/RECORD": "library/a.py,,\nsingle.py,sha256=0,1"}
    record["broken-1.dist-info/RECORD/is a folder"] = ""
    lay_out(
        record | dict.fromkeys(("library/__init__.py", "library/a.py", "single.py", "my.py"), "")
    )
    lay_out({"linked.py": ""}, "site-packages")
    (tmp_path / "link").symlink_to(tmp_path / "site-packages")
    modules = {
        "library": "code/library/__init__.py",
        "library.a": "code/library/a.py",
        "single": "code/single.py",
        "linked": "link/linked.py",
        "my": "code/my.py",
    }
    assert [name for name, file in modules.items() if hook.is_users(name, tmp_path / file)] == [
        "my"
    ]
