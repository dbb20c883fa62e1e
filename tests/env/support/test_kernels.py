import gc
import importlib
import json
import os
import pathlib
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest

from agedist_env.support.arrays import Floats
from agedist_env.support.interrupts import deferred_interrupts
from agedist_env.support.kernels import kernel

HELPERS = """
from typing import NamedTuple
from numba.extending import overload
from agedist_env.support.kernels import inlined

SCALE, SHIFT, HIDDEN = 2, 0, 0

class Pair(NamedTuple):
    left: int
    right: int

@inlined
def helper(x: int) -> int:
    return x + 1 + HIDDEN

def plain():
    return 0

@overload(plain)
def _():
    return lambda: 0 * 9

def _():
    "Hides the function above from a look at this module's names."
"""
KERNEL = """
import agedist_toy
from agedist_toy import SCALE, Pair, helper, plain
from agedist_env.support.kernels import kernel

@kernel
def toy(pair: Pair) -> int:
    return SCALE * helper(pair.left) + agedist_toy.SHIFT + plain()
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a toy kernel afresh, as a new process would; its result, and if it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "toy_kernel.py").write_text(KERNEL)

    def run(helpers=HELPERS):
        (tmp_path / "agedist_toy.py").write_text(helpers)
        importlib.invalidate_caches()
        module = importlib.import_module("toy_kernel")
        result = module.toy(module.Pair(10, 20))
        del sys.modules["toy_kernel"], sys.modules["agedist_toy"]
        return result, bool(module.toy.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1", "x + 5", 30),
        ("2, 0, 0", "3, 0, 0", 33),
        ("2, 0, 0", "2, 7, 0", 29),
        ("2, 0, 0", "2, 0, 4", 30),
        ("left: int\n    right", "right: int\n    left", 42),
        ("0 * 9", "1 * 9", 31),
    ],
    ids=["helper", "constant", "attribute", "helper's constant", "field order", "extension"],
)
@pytest.mark.slow
def test_a_change_in_another_file_compiles_the_kernel_again(run, old, new, expected):
    assert [run(), run()] == [(22, False), (22, True)]
    assert run(HELPERS.replace(old, new)) == (expected, False)


def test_a_damaged_cache_or_a_full_disk_only_costs_time(run, tmp_path, monkeypatch):
    run()
    (path,) = tmp_path.rglob("*.nbc")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)

    def disk_full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(pathlib.Path, "write_bytes", disk_full)
        assert run() == (22, False)
    assert [run(), run()] == [(22, False), (22, True)]


def without_cache_class(patch):
    patch.delitem(sys.modules, "agedist_env.support.kernel_cache")
    patch.delattr("numba.core.caching.FunctionCache")


def with_other_cache_files(patch):
    build = numba.core.caching.Cache.__init__

    def build_otherwise(cache, function):
        build(cache, function)
        cache._files = vars(cache).pop("_cache_file")

    patch.setattr("numba.core.caching.Cache.__init__", build_otherwise)


def with_other_cache_keys(patch):
    patch.setattr("numba.core.caching.Cache._index_key", lambda *_: object())


@pytest.mark.parametrize(
    "change", [without_cache_class, with_other_cache_files, with_other_cache_keys]
)
def test_a_change_in_numba_only_costs_the_cache(change, run, monkeypatch):
    change(monkeypatch)
    assert [run(), run()] == [(22, False), (22, False)]


def test_an_option_that_numba_drops_is_left_out(run, monkeypatch):
    monkeypatch.delattr("numba.core.cpu._options_mixin._nrt")
    assert run() == (22, False)


def test_kernels_compile_without_our_shortcuts_through_the_compiler(run, monkeypatch):
    monkeypatch.delitem(sys.modules, "agedist_env.support.kernel_compiler")
    monkeypatch.delattr("numba.core.compiler.Compiler")
    assert run() == (22, False)


def test_compiling_leaves_the_garbage_collector_as_it_was(run):
    run()
    assert gc.isenabled()


EVERY_VARIANT = """
import json
from agedist_baselines import evaluate, solve
from agedist_env import AgeDistortionEnv, Problem, Trace

recording = Trace([2, 3, 7, 8, 14], [1.5, 19.5] * 7)
figures = []
for options in (
    {}, {"codewords": 600}, {"variant": "erasure"}, {"variant": "sporadic"}, {"trace": recording}
):
    env = AgeDistortionEnv(eta=0.5, **options)
    env.reset(seed=0)
    for step in range(60):
        observation, reward, _, _, info = env.step(step % 3)
        figures += [*observation.tolist(), reward, *info.values()]
best = solve(Problem(eta=0.5))
figures += [best.cost, evaluate(best.policy, best.problem, solution=best).cost]
"""


@pytest.mark.slow
def test_kernels_give_the_same_numbers_as_plain_python():
    command = [sys.executable, "-W", "error", "-c", EVERY_VARIANT + "print(json.dumps(figures))"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    compiled = {}
    exec(EVERY_VARIANT, compiled)
    np.testing.assert_allclose(json.loads(printed), compiled["figures"], atol=1e-9)


@pytest.mark.parametrize("returned", [Floats, tuple[Floats, int]])
def test_a_kernel_may_not_hand_arrays_to_python(returned):
    def function(array) -> returned:
        return np.zeros(1)

    with pytest.raises(TypeError, match="fill an argument"):
        kernel(function)


def test_a_deferred_interrupt_arrives_after_the_block():
    done = []

    def work():
        with deferred_interrupts():
            signal.raise_signal(signal.SIGINT)
            done.append(True)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        work()
    assert (done, signal.signal(signal.SIGINT, before)) == ([True], signal.default_int_handler)
