"""The manual is true: its code runs, its links lead somewhere, and its tables are up to date."""

import doctest
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from agedist_cli.main import main
from made_up_results import load_experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_HERE = [page for page in PAGES if page.name != "tutorial.md"]  # test_tutorial.py runs that
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.slow
@pytest.mark.parametrize("page", RUN_HERE, ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = {}
    blocks = r'```(\w+)(?: title="(.*?)")?\n((?s:.*?))```'
    for language, file, code in re.findall(blocks, page.read_text("utf-8")):
        if file:
            (tmp_path / file).write_text(code, "utf-8")
            monkeypatch.syspath_prepend(tmp_path)
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, page.name, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(session, clear_globs=False).failed
            names = session.globs
        elif language == "toml":
            assert load_experiment(tomllib.loads(code))["methods"]
        for line in re.findall(r"^agedist (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(line, comments=True))


@each_page
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_tables_of_results_are_those_of_the_shipped_runs():
    for page, text in runpy.run_path(ROOT / "docs/tools/results.py")["texts"]().items():
        assert re.search("<!-- (hard|ablation|unseen|kinds) ", text)
        assert page.read_text("utf-8") == text, "run make manual"


def test_contributing_lists_the_layers_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    enforced = {
        contract["name"]: [layer.split(" | ") for layer in contract["layers"]]
        for contract in settings["tool"]["importlinter"]["contracts"]
        if "containers" in contract
        and "." not in contract["name"]  # a folder has its own docstring
    }
    text = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    listed = {
        package: [re.findall(r"`(\w+)/?`", layer) for layer in layers.split("→")]
        for package, layers in re.findall(r"^\| `(?:\w+/)?(agedist_\w+)` \|.*?\|(.*)", text, re.M)
    }
    assert listed == enforced


def mathml_of(page_html):
    return runpy.run_path(ROOT / "docs/tools/mathml.py")["on_page_content"](page_html)


def test_a_formula_becomes_mathml():
    converted = mathml_of(r'<p>if <span class="arithmatex">\(x_i &gt; \eta\)</span></p>')
    assert "<msub><mi>x</mi><mi>i</mi></msub>" in converted
    assert 'display="inline"' in converted
    assert "\\" not in converted


def test_a_misspelt_formula_fails_a_strict_build(caplog):
    mathml_of(r'<div class="arithmatex">\[\ettta\]</div>')
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.slow
def test_approximate_dp_example(capsys):
    runpy.run_path(ROOT / "examples/approximate_dp.py")["main"](13)
    out = capsys.readouterr().out
    costs = [float(cost) for cost in re.findall(r"cost (\S+)", out)]
    bounds = [float(bound) for bound in re.findall(r"≥ (\S+)", out)]
    assert (len(costs), len(bounds)) == (3, 2)
    assert max(bounds) < 4.01321622713 < costs[2] < costs[0]


@pytest.mark.slow
def test_torch_example(capsys):
    runpy.run_path(ROOT / "examples/torch_agent.py")["main"](150_000)
    assert float(re.search(r"gap (\S+)% \(exact\)", capsys.readouterr().out)[1]) < 5


@pytest.mark.slow
def test_critic_example(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/critic_values.py")["main"](1, buffers=20, gamma=0.2)
    true_mean = float(re.search(r"true (\S+) \(sampled\)", capsys.readouterr().out)[1])
    assert -12 < true_mean < -4  # a random policy pays about 6 a step
    assert Path("critic.png").read_bytes().startswith(b"\x89PNG")
