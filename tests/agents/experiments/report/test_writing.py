import csv
import json
import re
import shutil

import matplotlib
import pytest

from agedist_agents import Results
from agedist_agents.experiments.report import charts, writing
from agedist_agents.experiments.results import summary_of
from agedist_baselines import frontier
from agedist_baselines.plots.frontier_plots import save_frontier
from agedist_baselines.plots.style import our_settings
from agedist_env import ProblemWarning
from made_up_results import FLOOR, made_up
from oracles import DATA, setting_a

MATPLOTLIBRC = {
    "axes.formatter.use_mathtext": True,
    "text.usetex": True,
    "font.size": 30,
    "axes.facecolor": "black",
    "savefig.bbox": "tight",
    "svg.image_inline": False,
}


def write_report(results, folder):
    writing.write_report(summary_of(results), folder)


@pytest.mark.slow
def test_figures_ignore_the_users_settings_and_leave_them_be(tmp_path):
    stored, found = Results.load(DATA / "unfinished1/folder"), frontier(setting_a(3))
    results = Results(stored.experiment, stored.records[:2])

    def draw(folder):
        write_report(results, folder)
        save_frontier(found, folder)
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    plain = draw(tmp_path / "plain")
    with matplotlib.rc_context(MATPLOTLIBRC):
        assert draw(tmp_path / "styled") == plain
        assert matplotlib.rcParams["font.size"] == 30
    assert len(re.findall(b"data:image/svg", plain["report.html"])) == 4


def test_curves_follow_the_one_reference_whatever_measured_them():
    stored = Results.load(DATA / "unfinished1/folder")
    reference, run = stored.records[:2]
    optimum = reference["solution"]["cost"]

    def measured(against, costs):
        curve = [{"steps": steps, "gap": cost / against - 1} for steps, cost in costs.items()]
        return run | {
            "version": 5,
            "curve": curve,
            "score": run["score"] | {"optimal_cost": against, "cost": 5},
        }

    runs = measured(optimum, {10: 6, 20: 5.5, 30: 5}), measured(4.9, {10: 6, 21: 5.5, 30: 5})
    figure = charts.learning_curves(
        summary_of(Results(stored.experiment, [reference, *runs])), "A4"
    )
    gaps = figure.axes[0].lines[0].get_ydata()
    assert list((1 + gaps) * optimum) == pytest.approx([6, 5.5, 5])


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(writing, "page", lambda *_: "")
    monkeypatch.setattr(writing, "image_bytes", lambda *_: b"picture")
    for name in ("ranking", "gaps"):
        monkeypatch.setattr(charts, name, lambda _: None)


def with_share(share):
    return made_up({"A": FLOOR + 1}, {"=mine": {"A": FLOOR + 1 + share}})


@pytest.mark.usefixtures("no_pictures")
def test_the_rankings_files_are_replaced_unless_they_are_the_users(tmp_path):
    folder = shutil.copytree(DATA / "format4/experiment", tmp_path / "of an earlier release")
    (folder / "ranking.csv").write_text("mine")
    (folder / "ranking.png").mkdir()
    with pytest.warns(ProblemWarning, match="ranking.(csv|png) is yours"):
        write_report(with_share(0.25), folder)
    assert (folder / "ranking.csv").read_text() == "mine"

    (folder / "ranking.csv").unlink()
    (folder / "ranking.png").rmdir()
    (folder / "ranking.tex").write_text("edited")
    with pytest.warns(ProblemWarning, match="ranking.tex is yours or was edited"):
        write_report(with_share(0.123456), folder)
    assert (folder / "ranking.tex").read_text() == "edited"
    assert "**12.3**" in (folder / "ranking.md").read_text()

    summary = json.loads((folder / "results.json").read_text())
    with (folder / "ranking.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    assert (row["method"], row["version"], summary["version"]) == ("'=mine", "4", 4)
    assert float(row["score"]) == summary["ranking"][0]["score"] == pytest.approx(0.123456)


@pytest.mark.slow
def test_the_page_of_the_hard_suite_is_small_and_leads_with_the_ranking(hard_results):
    with our_settings():
        page = writing.page(summary_of(hard_results), writing.Attempts())
    assert len(page.encode()) < 1e6
    assert re.findall(r"<h2.*?>(.*?)<", page)[:2] == ["Ranking", "Contents"]
    for address in re.findall(r'(?:src|href)="(.*?)"', page):
        assert address.startswith("data:") or f'id="{address[1:]}"' in page
    for width in set(re.findall(r'<table class="needs-(\d+)"', page)):
        assert f"@container (width < {width}ch)" in page


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_report_is_written_with_no_result_or_with_infinite_shares(tmp_path):
    optima = {"free": FLOOR, "unknown": (FLOOR, FLOOR + 1, FLOOR + 1)}
    results = made_up(optima, {"a": {"free": FLOOR + 1, "unknown": FLOOR + 2}})
    write_report(results, tmp_path)
    assert "**100** [100, infinite]" in (tmp_path / "ranking.md").read_text()
    jobs = [record["job"] for record in results.records]
    write_report(Results(results.experiment, [], jobs), tmp_path)
    assert "Jobs without a result: 4" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_pictures_that_fail_cost_no_table_and_say_so(tmp_path, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("no ink")

    monkeypatch.setattr(matplotlib.figure.Figure, "__init__", broken)
    monkeypatch.setattr(matplotlib.ticker.MaxNLocator, "__init__", broken)
    with pytest.raises(ProblemWarning, match=r"could not be drawn \(RuntimeError: no ink\)"):
        write_report(Results.load(DATA / "format5/experiment"), tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".json", ".md", ".tex", ".html"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "4.652397" in page
    assert "what td does on A4 could not be drawn" in page
