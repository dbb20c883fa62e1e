import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import agedist_baselines
import agedist_cli
import agedist_env


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "import agedist_env",
        "main(['solve', '--eta', '1'])",
        "main(['--help'])",
        "main(['train', '--help'])",
        "main(['compare', 'standard'])",
        "from agedist_agents import Results, compare; compare(['standard'])._repr_html_()",
    ],
)
def test_light_paths_load_neither_torch_nor_matplotlib(code):
    report = "print(sorted({'torch', 'matplotlib', 'numpy'} & set(sys.modules)))"
    script = f"import sys\nfrom agedist_cli.main import main\ntry: {code}\nfinally: {report}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "['numpy']"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="address-space limits")
@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--eta 1e-12", 2),
        ("--gaps geometric:1e-9", 0),
        ("--K 100000 --time-budget 1 --memory-budget 50", 0),
    ],
)
def test_extreme_problems_under_a_two_gigabyte_cap(flags, status):
    command = f"ulimit -v 2000000 && exec '{sys.executable}' -m agedist_cli solve {flags}"
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert ("J*" in done.stdout) == (status == 0)


# Every kernel gets its cache in one way, so this compiles only the few that are quickest.
WITHOUT_A_CACHE = """
from agedist_cli.main import main
from agedist_env import AgeDistortionEnv

env = AgeDistortionEnv(gaps="fixed:1", eta=1)
env.reset(seed=0)
assert env.step(0)[1] == 0  # with a speaking time in every slot, nothing is lost
main(["solve", "--bits", "3", "--eta", "2", "--json"])
"""


@pytest.mark.slow
def test_kernels_and_commands_run_where_no_cache_can_be_written(tmp_path):
    for package in (agedist_env, agedist_baselines, agedist_cli):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for marker in list(tmp_path.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()  # a file in its place stops even root
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), "/dev/null/x")
    command = [sys.executable, "-c", WITHOUT_A_CACHE]
    environment = os.environ | nowhere | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert json.loads(done.stdout)["cost"] == pytest.approx(3.4304)
    assert not list(tmp_path.rglob("*.nbc"))


# Each presses Ctrl-C at one moment of `agedist solve`.
PRESS = "signal.raise_signal(signal.SIGINT)"
WHILE_IMPORTING = f"""
class Hook:
    def find_spec(self, name, *_):
        if name == {{!r}}:
            try: {PRESS}
            except KeyboardInterrupt: raise ImportError("as extension modules do")
sys.meta_path.insert(0, Hook())
"""
IN_SOLVE = """
import time, agedist_cli.commands.solve
from agedist_cli import printing
class Finalized:
    def __del__(self): {press}
def working():
    {action}
    time.sleep(100)
printing.working = working
"""
MOMENTS = {
    "first import": WHILE_IMPORTING.format("numpy"),
    "last import": WHILE_IMPORTING.format("agedist_cli.commands.train"),
    "a finalizer": IN_SOLVE.format(press=PRESS, action="Finalized()"),
    "code that hides it": IN_SOLVE.format(
        press="pass", action=f"try: {PRESS}\n    except BaseException: raise SystemError"
    ),
    "shutdown": f"import atexit\natexit.register(lambda: {PRESS})",
}


@pytest.mark.slow
@pytest.mark.parametrize("moment", MOMENTS)
def test_an_interrupt_at_any_moment_exits_130_without_a_traceback(moment):
    handled = "signal.signal(signal.SIGINT, signal.default_int_handler)"  # also in a background job
    script = f"import signal, sys\n{handled}\n{MOMENTS[moment]}\n"
    script += "from agedist_cli.main import main\nmain()"
    command = [sys.executable, "-c", script, "solve", "--eta", "4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 130
    assert done.stderr in ("", "interrupted; finished results are kept\n")
