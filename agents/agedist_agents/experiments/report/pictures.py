"""Every picture of a report, in each form that is written. One that fails costs only itself."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure

from agedist_agents.experiments.analysis.rows import Row
from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import readable_name
from agedist_agents.experiments.report import charts
from agedist_agents.experiments.report.heat_maps import Behaviour
from agedist_baselines.plots.style import our_settings
from agedist_baselines.support.progress import task

FIGURES = "figures"  # the folder of the PDF files
_SMALL = 7  # points; journals ask for no less
_FOR_A_COLUMN: Any = {  # Any, since matplotlib types its keys as literals
    "font.size": _SMALL / 0.833,  # so that matplotlib's "small" is `_SMALL`
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
    "legend.fontsize": "small",
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default, Type 3
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # so a rerun gives the same bytes

_Drawn = TypeVar("_Drawn")
Key = tuple[str, ...]
"""What a picture shows, and then of which problem and method if it is of one."""


@contextmanager
def column_style() -> Iterator[None]:
    """Build and save each of a report's figures within this."""
    with our_settings(), matplotlib.rc_context(_FOR_A_COLUMN):
        yield


def file_bytes(figure: Figure, suffix: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix, dpi=200, metadata=_UNDATED.get(suffix))
    figure.set_layout_engine("none")  # another format can keep this layout, which took long
    return stream.getvalue()


@dataclass
class Pictures:
    """What has been drawn of one experiment.

    Attributes:
        files: The PDF and PNG files, by their path in the report's folder.
        svgs: The charts that the page shows.
        behaviours: By (problem, method), for the page, which draws those itself.
        failures: What went wrong, in words.
    """

    files: dict[str, bytes] = field(default_factory=dict)
    svgs: dict[Key, str] = field(default_factory=dict)
    behaviours: dict[tuple[str, str], Behaviour] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, summary: Summary) -> "Pictures":
        pictures = cls()
        drawings = list(pictures._drawings(summary))
        with (
            task("Drawing the figures", len(drawings)) as advance,
            column_style(),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            for key, drawing, formats in drawings:
                pictures.attempt(", ".join(key), partial(pictures._save, key, drawing, formats))
                advance(1)
        if any("Glyph" in str(warning.message) for warning in caught):
            pictures.failures.append(
                "a name has characters that the font of the PDF and PNG files lacks, so they show "
                "as boxes there; the page has them, or you can give another name"
            )
        return pictures

    def attempt(self, what: str, drawing: Callable[[], _Drawn]) -> _Drawn | None:
        """What `drawing` returns, or None if it raises."""
        try:
            return drawing()
        except Exception as error:  # the tables may stand for days of training
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            self.failures.append(f"{what!r} could not be drawn ({cause}); the tables are whole")
            return None

    def _drawings(self, summary: Summary) -> Iterator[tuple[Key, Callable[[], Figure | None], str]]:
        """Each picture, the function that draws it, and its formats."""
        yield ("ranking",), partial(charts.ranking, summary), "pdf svg png"
        yield ("gaps",), partial(charts.all_gaps, summary), "png"
        for family in charts.families(summary):
            yield ("sizes", family[0]), partial(charts.gap_against_size, summary, family), "pdf svg"
        for name in charts.varying_parameters(summary):
            yield ("against", name), partial(charts.gap_against_parameter, summary, name), "pdf svg"
        for name in summary.experiment.problems:
            yield ("gaps", name), partial(charts.gaps, summary, name), "pdf"
            yield ("curves", name), partial(charts.learning_curves, summary, name), "pdf svg"
            yield ("frontier", name), partial(charts.against_frontier, summary, name), "pdf svg"
        for row in summary.rows:
            if any(result.departures is not None for result in row.results):
                yield ("behaviour", row.problem, row.method), partial(self._behaviour, row), "pdf"

    def _behaviour(self, row: Row) -> Figure | None:
        behaviour = self.behaviours[row.problem, row.method] = Behaviour.of(row)
        return behaviour.figure(f"{row.method} on {row.problem}")

    def _save(self, key: Key, drawing: Callable[[], Figure | None], formats: str) -> None:
        if (figure := drawing()) is None:  # there is nothing to show
            return
        name = readable_name(*key)
        if "pdf" in formats:
            stems = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
            paths = (f"{FIGURES}/{stem}.pdf" for stem in stems)  # users' names may read alike
            self.files[next(p for p in paths if p not in self.files)] = file_bytes(figure, "pdf")
        if "svg" in formats:
            self.svgs[key] = file_bytes(figure, "svg").decode()
        if "png" in formats:
            self.files[f"{name}.png"] = file_bytes(figure, "png")
