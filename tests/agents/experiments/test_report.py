import re

import matplotlib

from agedist_agents import Results
from agedist_agents.experiments.report import write_report
from agedist_baselines import frontier
from agedist_baselines.tradeoff.plots import save_frontier
from oracles import DATA, setting_a

MATPLOTLIBRC = {
    "axes.formatter.use_mathtext": True,
    "text.usetex": True,
    "font.size": 30,
    "axes.facecolor": "black",
    "savefig.bbox": "tight",
    "svg.image_inline": False,
}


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
