import csv
import json
import re
import shutil

import matplotlib
import numpy as np
import pytest

from agedist_agents import Results, compare
from agedist_agents.experiments.report import charts, writing
from agedist_agents.experiments.report.heat_maps import Behaviour
from agedist_agents.experiments.report.pictures import Pictures
from agedist_agents.experiments.results import summary_of
from agedist_baselines import frontier
from agedist_baselines.plots.frontier_plots import save_frontier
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
        return {path.name: path.read_bytes() for path in folder.rglob("*.*")}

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

    def of(summary):
        names = [f"figures/gaps-{name}.pdf" for name in summary.experiment.problems]
        return Pictures(dict.fromkeys(["ranking.png", *names], repr(summary.ranking).encode()))

    monkeypatch.setattr(Pictures, "of", of)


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
    assert (row["method"], row["version"], summary["version"]) == ("'=mine", "5", 5)
    assert float(row["score"]) == summary["ranking"][0]["score"] == pytest.approx(0.123456)


@pytest.mark.slow
def test_the_page_of_the_hard_suite_is_small_and_leads_with_the_ranking(hard_results, monkeypatch):
    monkeypatch.setattr(Behaviour, "figure", lambda *_: None)  # the page shows none of these
    for name in ("gaps", "all_gaps"):
        monkeypatch.setattr(charts, name, lambda *_: None)
    summary = summary_of(hard_results)
    page = writing.page(summary, Pictures.of(summary))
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
    assert "behaviour, A4, td&#39; could not be drawn" in page


@pytest.mark.usefixtures("no_pictures")
def test_figures_of_an_earlier_report_go_unless_they_are_the_users(tmp_path):
    write_report(made_up(dict.fromkeys("ABC", FLOOR + 1), {}), tmp_path)
    for name in ("gaps-B.pdf", "mine.pdf"):
        (tmp_path / "figures" / name).write_text("mine")
    write_report(with_share(0.5), tmp_path)
    is_mine = {path.name: path.read_text() == "mine" for path in tmp_path.glob("figures/*")}
    assert is_mine == {"gaps-A.pdf": False, "gaps-B.pdf": True, "mine.pdf": True}


@pytest.mark.usefixtures("no_pictures")
def test_a_file_in_the_place_of_the_figures_costs_no_table(tmp_path):
    (tmp_path / "figures").write_text("mine")
    with pytest.warns(ProblemWarning, match="the figures were not written"):
        write_report(with_share(0.5), tmp_path)
    assert "**50.0**" in (tmp_path / "ranking.md").read_text()
    assert (tmp_path / "figures").read_text() == "mine"


def table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_the_curves_end_at_each_seeds_score_and_the_rows_have_their_settings(tmp_path):
    results = compare(["hard"], tmp_path, problems=["lossy"], methods=["td", "ppo", "s3"])
    points = table(tmp_path / "curves.csv")
    for row in results.rows[:2]:
        runs = results.groups()["lossy", row["method"]]
        own = [point for point in points if point["method"] == row["method"]]
        assert [(int(point["seed"]), int(point["steps"])) for point in own] == [
            (run["job"]["seed"], point["steps"]) for run in runs for point in run["curve"]
        ]
        last = {point["seed"]: point for point in own}.values()
        assert [float(p["cost"]) for p in last] == pytest.approx([r["score"]["cost"] for r in runs])
        assert np.mean([float(point["gap"]) for point in last]) == pytest.approx(row["gap"])
    td, ppo, s3 = table(tmp_path / "results.csv")
    assert (td["settings.patience"], td["settings.network"]) == ("100", "")
    assert (ppo["settings.network"], s3["settings.steps"]) == ("suffix", "")
