import re

import matplotlib
import pytest

from agedist_agents import Results
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.writing import write_report
from agedist_baselines import frontier
from agedist_baselines.plots.frontier_plots import save_frontier
from oracles import DATA, setting_a

MATPLOTLIBRC = {
    "axes.formatter.use_mathtext": True,
    "text.usetex": True,
    "font.size": 30,
    "axes.facecolor": "black",
    "savefig.bbox": "tight",
    "svg.image_inline": False,
}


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
    assert len(re.findall(b"data:image/svg", plain["report.html"])) == 5


def test_curves_follow_the_one_reference_whatever_measured_them():
    stored = Results.load(DATA / "unfinished1/folder")
    reference, run = stored.records[:2]
    optimum = reference["solution"]["cost"]

    def measured(against, costs):
        curve = [{"steps": steps, "gap": cost / against - 1} for steps, cost in costs.items()]
        return run | {"curve": curve, "score": run["score"] | {"optimal_cost": against, "cost": 5}}

    runs = measured(optimum, {10: 6, 20: 5.5, 30: 5}), measured(4.9, {10: 6, 21: 5.5, 30: 5})
    figure = charts.learning_curves(Results(stored.experiment, [reference, *runs]))
    gaps = figure.axes[0].lines[0].get_ydata()
    assert list((1 + gaps) * optimum) == pytest.approx([6, 5.5, 5])
