"""The look that all our figures share. They are made without pyplot."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294", "#8C6D31")
_SETTINGS = {
    "text.parse_math": False,  # users' names are shown as written
    "svg.fonttype": "none",  # the browser has fonts for more scripts than matplotlib has
    "svg.hashsalt": "agedist",  # the same figure gives the same bytes
}


@contextmanager
def our_settings() -> Iterator[None]:
    """Put the user's matplotlibrc and style aside. Build and save each figure within this."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def new_figure(width: float = 7.0, height: float = 4.4) -> Figure:
    """An empty figure of this size in inches."""
    return Figure((width, height), layout="constrained")


def style(axes: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    """Label a panel, and give it our grid and frame."""
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    axes.set_title(title, fontsize=11)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def image_bytes(figure: Figure, suffix: str) -> bytes:
    """The figure as a "png", "pdf" or "svg" file."""
    stream = io.BytesIO()
    undated = {"Date": None} if suffix == "svg" else None
    figure.savefig(stream, format=suffix, dpi=130, metadata=undated)
    return stream.getvalue()
