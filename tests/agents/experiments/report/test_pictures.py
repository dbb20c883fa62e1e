import re
from dataclasses import replace

import pytest
from matplotlib.text import Text

from agedist_agents import Results, compare
from agedist_agents.experiments.report import pictures
from agedist_agents.experiments.report.pictures import Pictures
from agedist_agents.experiments.results import summary_of
from made_up_results import FLOOR, made_up
from oracles import DATA


@pytest.fixture
def saved(monkeypatch):
    """Each figure that is saved as a PDF."""
    figures = []
    file_bytes = pictures.file_bytes

    def noting(figure, suffix):
        if suffix != "pdf":
            return b""
        figures.append(figure)
        return file_bytes(figure, suffix)

    monkeypatch.setattr(pictures, "file_bytes", noting)
    return figures


def assert_fits_a_column(figure):
    with pictures.column_style():
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.25
    assert min(box.x0, box.y0, 3.25 - box.x1, figure.get_figheight() - box.y1) >= 0
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) > 6.99


@pytest.mark.slow
def test_every_figure_is_a_pdf_for_a_column_with_its_fonts_embedded(saved):
    results = compare(["standard"], problems=["A17", "A100"], methods=["maskable-ppo", "s3"])
    drawn = Pictures.of(summary_of(results))
    pdfs = {name: content for name, content in drawn.files.items() if name.endswith(".pdf")}
    by_problem = ("gaps-{}", "curves-{}", "frontier-{}", "behaviour-{}-maskable-ppo")
    stems = [stem.format(problem) for stem in by_problem for problem in ("a17", "a100")]
    assert pdfs.keys() == {f"figures/{stem}.pdf" for stem in ("ranking", "sizes-a17", *stems)}
    for content in pdfs.values():
        assert re.search(rb"/MediaBox \[ 0 0 234 .*/FontFile2", content, re.DOTALL)
        assert b"/Type3" not in content
    for figure in saved:
        assert_fits_a_column(figure)


@pytest.mark.slow
def test_long_names_fit_and_names_that_read_alike_get_their_own_files(saved):
    problems = ["a long name, " * 12 + end for end in "12"]
    method = "mine (" + "learning_rate=0.0001, " * 20 + "雪)"
    results = made_up(
        dict.fromkeys(problems, FLOOR + 1), {method: dict.fromkeys(problems, FLOOR + 2)}
    )
    drawn = Pictures.of(summary_of(results))
    assert sum(name.startswith("figures/gaps-a-long") for name in drawn.files) == 2
    (complaint,) = drawn.failures
    assert "characters that the font" in complaint
    with pytest.warns(UserWarning, match="Glyph"):
        list(map(assert_fits_a_column, saved))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "departures", "cost"),
    [
        ({0: 0.0, 1: 0.0}, [[0, 0, 1.0, 0.0]], 1.0),
        ({5: None}, [[0, 1, 1.0, None]], 1e30),
        ({}, [], 0.0),
    ],
)
def test_degenerate_figures_are_drawn(curve, departures, cost, saved):
    """With J* = 0 and a frontier of one point, a curve and departures that have next to nothing."""
    stored = Results.load(DATA / "format5/experiment")
    reference, agent, _ = stored.records
    nothing = dict.fromkeys(("cost", "lower", "upper", "distortion", "excess_age"), 0.0)
    one_point = reference["frontier"] | {"points": reference["frontier"]["points"][:1]}
    reference |= {"solution": reference["solution"] | nothing, "frontier": one_point}
    cells = dict.fromkeys(("met", "sent", "optimal_met", "optimal_sent"), [[0]])  # noqa: RUF024
    agent |= {
        "curve": [{"steps": steps, "gap": gap} for steps, gap in curve.items()],
        "departures": departures,
        "score": agent["score"] | {"cost": cost, "optimal_cost": 0.0},
        "explanation": agent["explanation"] | cells | {"ages": [0], "counts": [0]},
    }
    drawn = Pictures.of(summary_of(replace(stored, records=[reference, agent])))
    assert drawn.failures == []
    assert len(saved) >= 3
