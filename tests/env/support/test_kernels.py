import importlib
import pathlib
import signal
import sys

import numpy as np
import pytest

from agedist_env.support.arrays import Floats
from agedist_env.support.interrupts import deferred_interrupts
from agedist_env.support.kernels import kernel

HELPERS = """
from typing import NamedTuple
from agedist_env.support.kernels import inlined

SCALE, SHIFT, HIDDEN = 2, 0, 0

class Pair(NamedTuple):
    left: int
    right: int

@inlined
def helper(x: int) -> int:
    return x + 1 + HIDDEN
"""
KERNEL = """
import toy_helpers
from toy_helpers import SCALE, Pair, helper
from agedist_env.support.kernels import kernel

@kernel
def toy(pair: Pair) -> int:
    return SCALE * helper(pair.left) + toy_helpers.SHIFT
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a toy kernel afresh, as a new process would; its result, and if it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "toy_kernel.py").write_text(KERNEL)

    def run(helpers=HELPERS):
        (tmp_path / "toy_helpers.py").write_text(helpers)
        importlib.invalidate_caches()
        module = importlib.import_module("toy_kernel")
        result = module.toy(module.Pair(10, 20))
        del sys.modules["toy_kernel"], sys.modules["toy_helpers"]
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
    ],
    ids=["helper", "constant", "attribute", "helper's constant", "field order"],
)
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
