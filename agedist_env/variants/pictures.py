"""Pictures of a buffer and of a step, with the oldest packet on the left as in the paper."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from agedist_env.support.arrays import Array, Floats, Ints

HEIGHT = 128
WIDTH = 512
COLOURS = {  # Okabe and Ito's, which colour-blind readers can tell apart
    "lost": (213, 94, 0),
    "pushed out": (213, 94, 0),
    "sent": (0, 158, 115),
    "erased": (204, 121, 167),
    "kept": (0, 114, 178),
    "new": (110, 110, 110),
}
_WHITE = (255, 255, 255)
_BLACK = (0, 0, 0)
_EMPTY_SLOT = (222, 222, 222)
_FAINT = (130, 130, 130)
_FEWEST_SLOTS = 16  # that a picture of a longer buffer shows

# Sizes and places, in pixels.
_FONT_SIZE = 12
_MARGIN = 6
_LEFT = 50  # of the bars; a row's title stands before it
_RIGHT = WIDTH - _MARGIN
_GROUND_BEFORE = 48  # the bottom of the upper row of bars
_GROUND_AFTER = 96
_EMPTY_BAR = 3
_SHORTEST_BAR = 13
_TALLEST_BAR = 28
_BETWEEN_BARS = 2


class Step(NamedTuple):
    """What a step did with a buffer. Entries count from the freshest, as in an observation."""

    before: Ints  # the observation in which the action was chosen
    action: int
    kept: int  # the entries below this were kept,
    sent_end: int  # those from there up to this were sent, and the rest were lost
    shift: int  # how many entries the kept packets then moved up, to make room for new ones
    sent: float  # the importance delivered
    lost: float  # the importance skipped or overflowed
    age: int


class Bars(NamedTuple):
    """How to draw each value of an observation's entry. Entry 0 is an empty slot."""

    names: Sequence[str]
    heights: Floats  # from 0 to 1


def as_text(buffer: Ints, bars: Bars) -> str:
    """The buffer on one line."""
    cells = " ".join(bars.names[entry] for entry in buffer[::-1])
    return f"oldest [{cells}] freshest"


def _length(buffer: Ints) -> int:
    """The entries up to the oldest packet."""
    return len(np.trim_zeros(buffer, "b"))


def _fates(step: Step, size: int) -> dict[str, range]:
    """What became of the entries of the buffer before the step, from the oldest to the freshest."""
    length = _length(step.before[:size])
    staying = max(0, min(step.kept, size - step.shift))
    fates = {
        "lost": range(step.sent_end, length),
        "sent": range(step.kept, step.sent_end),
        "pushed out": range(staying, step.kept),
        "kept": range(staying),
    }
    if length and not fates["sent"]:
        tried = min(step.action, length - 1)
        fates["erased"] = range(tried, tried + 1)
    return fates


def _headline(step: Step | None) -> str:
    """The step in words."""
    if step is None:
        return "Start of an episode"
    if step.sent_end > step.kept:
        delivery = f"sent importance {step.sent:.4g} at age {step.age}"
    else:
        delivery = "the slot was erased" if step.kept else "nothing to send"
    return f"Action {step.action}: {delivery}, lost importance {step.lost:.4g}"


@cache
def _font() -> Any:
    from PIL import ImageFont  # only pictures need it

    return ImageFont.load_default(_FONT_SIZE)


def _draw_labels(pen: Any, ground: int, centres: dict[str, float]) -> None:
    """Write each label below its centre, or as near to it as the others allow."""
    labels = sorted(centres, key=centres.__getitem__)
    widths = [pen.textlength(label, _font()) + _MARGIN for label in labels]
    free_from = float(_LEFT - _MARGIN)
    for index, label in enumerate(labels):
        latest = WIDTH - sum(widths[index:])  # leaves room for the labels to its right
        left = min(max(centres[label] - widths[index] / 2, free_from), latest)
        pen.text((left + _MARGIN / 2, ground + 1), label, COLOURS[label], _font())
        free_from = left + widths[index]


def _draw_row(
    pen: Any, ground: int, title: str, buffer: Ints, bars: Bars, groups: dict[str, range]
) -> None:
    """A bar for each packet, in the colour of its group, and the groups' labels."""
    pen.text((_MARGIN, ground), title, _BLACK, _font(), anchor="ls")
    edges = np.linspace(_RIGHT, _LEFT, len(buffer) + 1).round().astype(int).tolist()

    def draw_bar(entry: int, height: int, colour: tuple[int, int, int]) -> tuple[int, int]:
        left = edges[entry + 1]
        right = max(left, edges[entry] - 1 - _BETWEEN_BARS)
        pen.rectangle((left, ground - height, right, ground - 1), colour)
        return left, right

    for entry in np.flatnonzero(buffer == 0).tolist():
        draw_bar(entry, _EMPTY_BAR, _EMPTY_SLOT)
    centres = {}
    # Where packets share a pixel, the one that the action chose must show.
    for label in sorted(groups, key=lambda label: label in ("sent", "erased")):
        entries = [entry for entry in groups[label] if entry < len(buffer) and buffer[entry]]
        if label != "erased":
            entries = [entry for entry in entries if entry not in groups.get("erased", ())]
        if entries:
            first = entries[(len(entries) - 1) // 2]
            last = min(entries[len(entries) // 2], first + 1)  # one middle entry, or two
            centres[label] = (edges[first] + edges[last + 1]) / 2
        for entry in entries:
            name = bars.names[buffer[entry]]
            height = _SHORTEST_BAR + bars.heights[buffer[entry]] * (_TALLEST_BAR - _SHORTEST_BAR)
            left, right = draw_bar(entry, int(height), COLOURS[label])
            if right - left > _MARGIN and pen.textlength(name, _font()) <= right - left:
                pen.text(((left + right + 1) / 2, ground - 2), name, _WHITE, _font(), anchor="ms")
    _draw_labels(pen, ground, centres)


def as_image(buffer: Ints, bars: Bars, step: Step | None, legend: str) -> Array:
    """The buffer before a step, with what was sent, lost and kept, above the buffer after it.

    Args:
        buffer: The entries of the present observation that are packets.
        bars: How to draw each entry.
        step: What led to `buffer`, or None at the start of an episode.
        legend: A few words on what a bar is.

    Returns:
        An array of `HEIGHT` × `WIDTH` × 3 bytes.
    """
    from PIL import Image, ImageDraw  # only pictures need it

    image = Image.new("RGB", (WIDTH, HEIGHT), _WHITE)
    pen = ImageDraw.Draw(image)
    pen.text((_MARGIN, 2), _headline(step), _BLACK, _font())
    size = len(buffer)
    # A long buffer is mostly empty, and its packets would be too thin to see.
    used = max(_length(buffer), _length(step.before[:size]) if step else 0)
    shown = min(size, max(_FEWEST_SLOTS, 2 ** (used - 1).bit_length()))
    new = size
    if step is not None:
        _draw_row(pen, _GROUND_BEFORE, "before", step.before[:shown], bars, _fates(step, size))
        new = min(step.shift, size)
    groups = {"kept": range(new, size), "new": range(new)}
    _draw_row(pen, _GROUND_AFTER, "now", buffer[:shown], bars, groups)
    footer = HEIGHT - 4
    pen.text((_LEFT, footer), "older" if shown < size else "oldest", _FAINT, _font(), anchor="ls")
    pen.text(((_LEFT + _RIGHT) / 2, footer), legend, _FAINT, _font(), anchor="ms")
    pen.text((_RIGHT, footer), "freshest", _FAINT, _font(), anchor="rs")
    return np.array(image)
