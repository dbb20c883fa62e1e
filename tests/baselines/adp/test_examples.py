import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest
import torch

from agedist_baselines import adp

ROOT = Path(__file__).parents[3]
MODULES = "bounds count_age export features fitted report rollouts user_functions"


@pytest.mark.parametrize("module", MODULES.split())
def test_docstring_examples(module):
    found = importlib.import_module(f"agedist_baselines.adp.{module}")
    failed, attempted = doctest.testmod(found, extraglobs={"adp": adp})
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.slow
def test_the_torch_module_learns_a_good_policy_and_a_tight_bound(capsys):
    threads = torch.get_num_threads()
    runpy.run_path(ROOT / "examples/torch_values.py")["main"](40, 100)
    torch.set_num_threads(threads)
    out = capsys.readouterr().out
    assert "(exact)" in out
    assert float(re.search(r"optimality gap of (\S+)%", out)[1]) < 0.1
    # So good a W has almost no bias, and one 99% bound in a hundred lies a little above J*.
    assert abs(float(re.search(r"(\S+)% below", out)[1])) < 0.5
