"""Unchanged code resumes wherever it is run, and changed code does not."""

import importlib
import json
import os
import pickle
import shutil
import subprocess
import sys

import pytest

from agedist_agents import compare
from agedist_agents.experiments.running.own_code import syntax
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_agents.experiments.running.own_code.changes import CodeCheck, code_record
from agedist_agents.experiments.running.own_code.sources import OwnCode
from agedist_baselines import evaluate
from agedist_env import InputError, Problem, ProblemWarning
from oracles import DATA

KINDS = """
import collections, dataclasses, enum, functools, os, pathlib, typing
from random import choice
import scipy.stats
from scipy.stats import norm
T = typing.TypeVar("T")
class Box(typing.Generic[T]):
    size = WINDOW
@dataclasses.dataclass(frozen=True)
class Settings:
    sizes: list = dataclasses.field(default_factory=lambda: [WINDOW])
class Level(enum.IntEnum):
    HIGH = WINDOW
class Pair(typing.NamedTuple):
    first: int = WINDOW
@functools.cache
def nested():
    class Inner:
        names = "a" in {"a", "b", "c"}, f"{WINDOW:>3}"
    return Inner
def holding(value): return lambda: value
HELD = {
    "a frozen law": holding(scipy.stats.poisson(WINDOW)),
    "a law": lambda: norm.cdf(WINDOW),
    "a bound method": lambda: choice([WINDOW]),
    "a generic class": holding(Box[int]()),
    "a dataclass": holding(Settings),
    "an enum": holding(Level.HIGH),
    "a named tuple": holding(Pair),
    "a class in a function": holding(nested),
    "a dict from a set": holding({name: WINDOW for name in set("abcdefgh")}),
    "a path": holding(pathlib.Path(__file__).parent / "WINDOW.npy"),
    "a note of its place": holding((f"f at {__file__}:{holding.__code__.co_firstlineno}", WINDOW)),
    "its file": lambda: os.path.dirname(__file__) * WINDOW,
    "one of two on a line": [lambda: 0, lambda: WINDOW, lambda: 1][1],
}
"""
PRINT = """
import json, kinds
from agedist_agents.experiments.running.own_code.callables import SentCallable
print(json.dumps({k: SentCallable.of(v, k).fingerprint for k, v in kinds.HELD.items()}))
"""
STORED = DATA / "unfinished5"
only_on_its_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="release 0.3.0 hashed the bytecode of Python 3.11"
)


def fingerprints(lay_out, window):
    sys.modules.pop("kinds", None)
    lay_out({"kinds.py": KINDS.replace("WINDOW", str(window))}, f"window {window}")
    held = importlib.import_module("kinds").HELD
    return {kind: SentCallable.of(value, kind).fingerprint for kind, value in held.items()}


@pytest.mark.slow
def test_only_a_change_of_the_code_changes_its_fingerprint(lay_out):
    first, other = fingerprints(lay_out, 2), fingerprints(lay_out, 3)
    assert not [kind for kind in first if first[kind] == other[kind]]
    commented = "# new\n" + KINDS.replace("\nclass", "\n\n# new\nclass").replace(", ", ",  ")
    moved = lay_out({"kinds.py": commented.replace("WINDOW", "2")}, "moved").parent
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", PRINT], cwd=moved, env=environment)
    assert json.loads(printed) == first


def test_syntax_is_hashed_alike_by_every_python(cell):
    """Python 3.11, 3.12 and 3.13 give these hashes, though their bytecode differs."""
    mine = cell("def mine(o, *rest, n=1):\n    return [f'{x!r:>3}' for x in o if x is not None]")
    assert syntax.code_digest(mine.__code__, mine.__code__.co_filename)[:12] == "d1d6ffda452a"
    module = b"class A:\n    def f(self, /, x: int = 1): return {**x, 'a': u'b'}"
    assert syntax.module_digest(module)[:12] == "8bf5d93421a3"


def test_looking_at_a_partial_does_not_change_it(cell):
    mine = cell("mine = functools.partial(max, 1)")
    first, second = SentCallable.of(mine, "it"), SentCallable.of(mine, "it")
    assert first.first_fingerprint == second.first_fingerprint
    assert vars(mine) == {}
    assert SentCallable.of(mine, "it").fingerprint == first.fingerprint


def test_a_function_whose_file_was_edited_is_known_by_what_it_runs(lay_out):
    def loaded(name, ran, on_disk):
        path = lay_out({f"{name}.py": f"def mine(): return '{ran}'"})
        mine = importlib.import_module(name).mine
        path.write_text(f"def mine(): return '{on_disk}'")
        return SentCallable.of(mine, "it").fingerprint

    assert loaded("first", "old", "edited") != loaded("second", "edited", "edited")


def change(before, after, problems=()):
    old, new = (
        OwnCode.of(["<m>"], {"<m>": SentCallable.of(f, "it", problems)}) for f in (before, after)
    )
    return CodeCheck(new).change("<m>", code_record(old, "<m>", []))


@pytest.mark.slow
def test_the_order_of_a_dict_counts_if_a_policy_answers_by_it(cell):
    def policies(rule):
        tables = "{'a': 1, 'b': 3}", "{'b': 3, 'a': 1}"
        act = f"mine = lambda o: (o[:, : {rule}] == 2).argmax(axis=1)"
        return [cell(f"table = {table}\n{act}") for table in tables]

    problems = [Problem(eta=1)]
    assert change(*policies("table['b']"), problems) is None
    assert change(*policies("[*table.values()][0]"), problems).endswith("the order of a dict")
    with pytest.warns(ProblemWarning, match="a dict of <m> has its keys in another order"):
        assert change(*policies("table['b']")) is None  # as an agent, which is asked nothing


READERS = {
    "an item": "import os\ndef mine(): return os.environ['WIN']",
    "an alias": "from os import getenv as read\ndef mine(): return read('WIN', 1)",
    "a helper": """from os import environ as all
NAME = "WIN"
def setting(name): return all.get(name)
def mine(): return "_".join(setting(NAME))""",
    "beside a lock": """import os, threading
lock = threading.Lock()
def mine():
    with lock: return os.environ["WIN"]""",
}


@pytest.mark.slow
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("kind", READERS)
def test_only_an_environment_variable_that_is_read_counts(kind, is_named, lay_out, monkeypatch):
    lay_out({"reader.py": READERS[kind] + "\nif __name__ == '__main__': print('OTHER')"})
    source, mine = "reader:mine", importlib.import_module("reader").mine

    def code(**variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            return OwnCode.of([source], {} if is_named else {source: SentCallable.of(mine, "it")})

    first = code(WIN="a secret")
    record, told = code_record(first, source, []), "the environment variable WIN"
    assert b"a secret" not in json.dumps(record).encode() + pickle.dumps(first)
    assert CodeCheck(code(WIN="a secret", OTHER="1", _="x")).change(source, record) is None
    assert CodeCheck(code(WIN="4")).change(source, record) == told
    assert CodeCheck(code()).change(source, record) == told
    assert CodeCheck(first).change(source, code_record(code(), source, [])) == told
    old = {key: record[key] for key in ("modules", "installed", "callable") if key in record}
    assert CodeCheck(first).change(source, old) is None  # as release 0.3.0 stored it


@pytest.mark.slow
def test_methods_follow_the_environment(cell, in_process, tmp_path, monkeypatch):
    agent, policy = cell("""
        import os
        def agent(problem, steps, seed): return ab.S2(problem, int(os.environ["WIN"]))
        def policy(o): return (o[:, : int(os.environ["win".upper()])] == 2).argmax(axis=1)
        mine = agent, policy""")
    problem = Problem(eta=1)
    keys = {"problems": [problem], "policies": [policy], "agents": [agent], "seeds": 1}
    monkeypatch.setenv("WIN", "1")
    in_process(keys, tmp_path / "out")
    monkeypatch.setenv("WIN", "4")
    with pytest.raises(InputError, match=r"(?=.*in its answers)(?=.*environment variable WIN)"):
        in_process(keys, tmp_path / "out")
    with pytest.warns(ProblemWarning, match="so it is run again"):
        rows = in_process(keys, tmp_path / "out", rerun_changed=True).rows
    assert [row["cost"] for row in rows] == pytest.approx([evaluate(policy, problem).cost] * 2)
    keys["policies"] = []
    far = in_process(keys, tmp_path / "far", lambda _: monkeypatch.setenv("WIN", "2"))
    assert "a worker's environment variable WIN is not as" in far.warnings[0]


def test_an_old_result_that_may_be_wrong_is_warned_of(cell):
    sent = SentCallable.of(cell("from random import choice\nmine = lambda: choice"), "it")
    old = {"modules": {}, "installed": {}, "callable": sent.first_fingerprint}
    with pytest.warns(ProblemWarning, match="0.3.0 stored for <m> .* the state behind choice"):
        assert CodeCheck(OwnCode.of(["<m>"], {"<m>": sent})).change("<m>", old) is None


def test_a_comment_in_a_named_module_is_no_change(lay_out, in_process, tmp_path):
    keys = {"problems": [Problem(eta=1)], "policies": ["mine:act"]}
    lay_out({"mine.py": "def act(o): return 0 * o[:, 0]"})
    first = in_process(keys, tmp_path / "out")
    lay_out({"mine.py": '"""Mine."""\r\n# new\r\ndef act(o):\r\n    return 0*o[:,0]'}, "moved")
    assert in_process(keys, tmp_path / "out", pytest.fail).rows == first.rows


@pytest.fixture
def study(lay_out, tmp_path):
    """The code of an experiment that release 0.3.0 began, and that is now in the folder "out"."""
    shutil.copytree(STORED / "folder", tmp_path / "out")
    lay_out({path.name: path.read_text() for path in (STORED / "code").glob("*.py")})
    return importlib.import_module("study")


@pytest.mark.slow
@only_on_its_python
def test_functions_that_the_release_began_are_resumed_and_merged(study, in_process, tmp_path):
    ran = []
    results = in_process(study.EXPERIMENT, tmp_path / "out", lambda job: ran.append(job.seed))
    costs = pytest.approx(json.loads((STORED / "costs.json").read_text()))
    assert ran == [1, 1]
    assert {row["method"]: row["cost"] for row in results.rows} == costs
    in_process(study.EXPERIMENT, tmp_path / "out", pytest.fail)
    in_process(study.EXPERIMENT, tmp_path / "new")
    merged = compare([tmp_path / "out", tmp_path / "new"])
    assert {row["method"]: row["cost"] for row in merged.rows} == costs


@only_on_its_python
@pytest.mark.filterwarnings("ignore:rules.WIDEST is 4 in memory")
@pytest.mark.slow
def test_a_change_since_the_release_is_noticed(study, in_process, tmp_path):
    study.OFFSET.size = 2
    (tmp_path / "code/rules.py").write_text("WIDEST = 3")
    told = r"'given' has changed \(in the global variable window\).*named' .* \(in module rules\)"
    with pytest.raises(InputError, match=told):
        in_process(study.EXPERIMENT, tmp_path / "out")


@pytest.mark.slow
def test_the_hashes_that_release_0_4_0_stored_still_hold(study, in_process, tmp_path):
    out = shutil.copytree(STORED / "finished", tmp_path / "finished")
    assert not in_process(study.EXPERIMENT, out, pytest.fail).missing
