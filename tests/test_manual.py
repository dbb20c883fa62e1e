"""The code in the README, the docs, the docstrings and the examples runs."""

import doctest
import importlib
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from agedist_agents.experiments.spec import load_experiment
from agedist_cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "pycon" and page.name != "reference.md":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, page.name, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(session, clear_globs=False).failed
            names = session.globs
        elif language == "toml":
            assert load_experiment(tomllib.loads(code))["methods"]
        for line in re.findall(r"^agedist (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(line, comments=True))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "module",
    [
        "agedist_env.problem",
        "agedist_env.trace",
        "agedist_env.environments.single",
        "agedist_env.environments.vector",
        "agedist_env.laws.fitting",
        "agedist_env.laws.tunstall",
        "agedist_baselines.scoring.replay.replay",
        "agedist_baselines.solving.solve",
        "agedist_baselines.scoring.evaluate",
        "agedist_baselines.policies.line",
        "agedist_baselines.policies.strategies",
        "agedist_baselines.policies.threshold",
        "agedist_baselines.policies.windows",
        "agedist_baselines.scoring.best_strategy",
        "agedist_baselines.scoring.explanation",
        "agedist_agents.runs",
        "agedist_agents.training",
        "agedist_agents.experiments.comparing",
        "agedist_agents.experiments.results",
        "agedist_agents.sb3.adapter",
        "agedist_agents.sb3.callbacks",
        "agedist_agents.sb3.network",
        "agedist_agents.sb3.policies",
        "agedist_agents.sb3.rewards",
        "agedist_agents.sb3.vec_env",
        "agedist_baselines.adp.model",
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)


def test_the_reference_is_what_the_docstrings_say():
    written = runpy.run_path(ROOT / "docs/tools/reference.py")["text"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == written, "run make manual"


def test_the_tables_of_results_are_those_of_the_shipped_runs():
    for page, text in runpy.run_path(ROOT / "docs/tools/results.py")["texts"]().items():
        assert "| alarm |" in text
        assert page.read_text("utf-8") == text, "run make manual"


def test_approximate_dp_example(capsys):
    runpy.run_path(ROOT / "examples/approximate_dp.py")["main"](13)
    out = capsys.readouterr().out
    costs = [float(cost) for cost in re.findall(r"cost (\S+)", out)]
    bounds = [float(bound) for bound in re.findall(r"≥ (\S+)", out)]
    assert (len(costs), len(bounds)) == (3, 2)
    assert max(bounds) < 4.01321622713 < costs[2] < costs[0]


def test_torch_example(capsys):
    runpy.run_path(ROOT / "examples/torch_agent.py")["main"](150_000)
    assert float(re.search(r"gap (\S+)% \(exact\)", capsys.readouterr().out)[1]) < 5
