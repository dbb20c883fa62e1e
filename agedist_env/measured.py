"""A problem's fields as the command line and experiment files give them, with files of data."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agedist_env.laws.fitting import FittedSource, fit_source
from agedist_env.laws.gaps import parse_gaps
from agedist_env.problem import Fields
from agedist_env.readers.forms import FILE_FORMS, split_form, within
from agedist_env.support.errors import InputError

FIT_KEYS = ("importance", "levels", "markov")
"""The arguments of `fit_source`, which stand in place of `SOURCE_FIELDS`."""
SOURCE_FIELDS = ("values", "probs", "transition")


def read_fields(
    given: Mapping[str, Any], folder: Path = Path()
) -> tuple[Fields, FittedSource | None]:
    """Fields for `Problem` with every file read, and the source if one was fitted.

    Relative paths start at `folder`. Keys that name no data are passed on as they are.
    """
    fields = {key: value for key, value in given.items() if key not in FIT_KEYS}
    fit = {key: given[key] for key in FIT_KEYS if key in given}
    if isinstance(fields.get("gaps"), os.PathLike):
        fields["gaps"] = f"file:{os.fspath(fields['gaps'])}"
    if isinstance(fields.get("gaps"), str):
        form, location = split_form(fields["gaps"])
        if form in FILE_FORMS:
            fields["gaps"] = parse_gaps(f"{form}:{within(folder, location)}")
    if not fit:
        return fields, None
    if "importance" not in fit:
        raise InputError(f"{next(iter(fit))} is for measured importance; give importance too")
    for name in SOURCE_FIELDS:
        if name in fields:
            raise InputError(f"{name} is set and would be fitted to importance; give only one")
    if isinstance(fit["importance"], str | os.PathLike):
        fit["importance"] = within(folder, os.fspath(fit["importance"]).removeprefix("file:"))
    source = fit_source(**fit)
    return fields | source.fields, source
