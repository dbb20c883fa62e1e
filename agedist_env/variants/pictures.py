"""Pictures of a buffer, oldest packet on the left as in the paper."""

from collections.abc import Sequence

import numpy as np

from agedist_env.support.arrays import Array, Floats, Ints

HEIGHT, WIDTH = 128, 512
_MARGIN, _EMPTY_BAR, _SHORTEST_BAR, _BETWEEN_BARS = 8, 4, 16, 2  # pixels
_BACKGROUND, _EMPTY = (255, 255, 255), (225, 225, 225)
_LOW, _HIGH = np.array([86, 148, 204]), np.array([213, 94, 0])


def as_text(buffer: Ints, names: Sequence[str]) -> str:
    """Entry i is written `names[i − 1]`, and an empty slot as a dot."""
    cells = " ".join(names[entry - 1] if entry else "." for entry in buffer[::-1])
    return f"oldest [{cells}] freshest"


def as_image(buffer: Ints, shares: Floats) -> Array:
    """A bar for each packet, taller and redder as `shares[entry]` goes from 0 to 1."""
    entries = buffer[::-1]
    image = np.full((HEIGHT, WIDTH, 3), _BACKGROUND, np.uint8)
    edges = np.arange(len(entries) + 1) * WIDTH // len(entries)
    ground, stretch = HEIGHT - _MARGIN, HEIGHT - 2 * _MARGIN - _SHORTEST_BAR
    for slot in np.argsort(entries):  # where slots share a pixel, the most important shows
        share = shares[entries[slot]]
        height = int(_SHORTEST_BAR + share * stretch) if entries[slot] else _EMPTY_BAR
        colour = _LOW + share * (_HIGH - _LOW) if entries[slot] else _EMPTY
        right = max(edges[slot] + 1, edges[slot + 1] - _BETWEEN_BARS)
        image[ground - height : ground, edges[slot] : right] = colour
    return image
