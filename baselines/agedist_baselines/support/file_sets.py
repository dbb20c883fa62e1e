"""Replacing several files of a folder as one.

The new files are first written to a hidden folder. Renaming that folder to `_COMMITTED` is the
one step that makes them all current; they are then moved to their places. If the writer dies
while moving them, `current_path` still finds the rest, and the next writer moves them.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path

from agedist_baselines.support import files
from agedist_env import InputError
from agedist_env.support.interrupts import deferred_interrupts

_COMMITTED = ".agedist-committed"
_GONE = ".gone"  # ends the name of a marker for a file that the new set lacks


def current_path(folder: Path, name: str) -> Path:
    """Where the newest set has this file. If it has no such file, nothing is at that path."""
    waiting = folder / _COMMITTED / name
    is_removed = waiting.with_name(name + _GONE).exists()
    return waiting if waiting.exists() or is_removed else folder / name


def _move_into_place(folder: Path) -> None:
    """Finish the newest replacement, which an earlier writer may have left half done."""
    committed = folder / _COMMITTED
    if not committed.exists():
        return
    for path in sorted(committed.iterdir()):
        if path.suffix == _GONE:
            (folder / path.stem).unlink(missing_ok=True)
            path.unlink()
        else:
            path.replace(folder / path.name)
    committed.rmdir()


def write_together(
    folder: Path, contents: Mapping[str, bytes | str | None], *, overwrite: bool = False
) -> None:
    """Write all of these files or none. A content of None removes the file."""
    with files.writing(folder):
        _move_into_place(folder)
        files.require_new([folder / name for name in contents], overwrite)
        for name in contents:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder; move it, or choose another place")
        scratch = files.scratch_path(folder)
        try:
            scratch.mkdir(parents=True)
            for name, content in contents.items():
                if content is None:
                    (scratch / (name + _GONE)).touch()
                else:
                    files.write_durably(scratch / name, content, replacing=folder / name)
            with deferred_interrupts():
                scratch.replace(folder / _COMMITTED)
                _move_into_place(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
