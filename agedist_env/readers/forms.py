"""The forms that name a file of measurements, such as `times:PATH`, and where their files lie."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from agedist_env.readers.outcomes import read_outcomes
from agedist_env.readers.reading import Reading
from agedist_env.readers.times import read_times
from agedist_env.support.arrays import Ints

SLOT_READERS: dict[str, Callable[[str], tuple[Ints, Reading]]] = {
    "times": read_times,
    "received": partial(read_outcomes, success="1"),
    "lost": partial(read_outcomes, success="0"),
}
"""By form. Each takes the text after the colon, and gives two or more speaking slots in order."""

FILE_FORMS = ("file", *SLOT_READERS)


def split_form(text: str) -> tuple[str, str]:
    """The two parts of `FORM:REST`."""
    form, _, rest = text.partition(":")
    return form.strip().lower(), rest


def within(folder: Path, location: str) -> str:
    """`location`, a path and what follows it, with a relative path taken from `folder`."""
    is_rooted = location.startswith("~") or Path(location).is_absolute()
    return location if is_rooted or folder == Path() else f"{folder}/{location}"
