"""Writing results safely, and reading them back with their format checked."""

import csv
import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from agedist_env import InputError
from agedist_env.support.arrays import Array
from agedist_env.support.errors import show

PathLike = str | os.PathLike[str]

_ZIP_END = b"PK\x05\x06"  # opens a zip archive's last record
_ZIP_END_BYTES = 22 + 2**16  # that record, with the longest comment
_ZIP_COUNT = slice(10, 12)  # where it holds the number of members
_FORMULA_STARTS = tuple("=+-@\t\r\n")  # a spreadsheet may run a cell that starts with one of these


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write `path` as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {str(path)!r} ({error.strerror}); choose a place that is writable"
        ) from None


def require_new(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse paths that exist or cannot be made, before any work is spent on their contents."""
    for path in paths:
        with writing(path):
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists; choose another place, or ask to overwrite it")
            nearest = next(folder for folder in path.absolute().parents if folder.exists())
            # Not with `tempfile`, which on Windows tries new names almost for ever when denied.
            probe = scratch_path(nearest)
            probe.touch(exist_ok=False)
            probe.unlink()


def write_durably(path: Path, content: bytes | str, replacing: Path) -> None:
    """Put a new file on the disk, with the permissions of the one that it is to replace."""
    with path.open("wb") as stream:
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())
    if replacing.exists():
        shutil.copymode(replacing, path)


def scratch_path(folder: Path) -> Path:
    """A hidden name for what is still being written."""
    return folder / f".{uuid.uuid4().hex}.partial"


def write_atomic(path: PathLike, content: bytes | str, *, overwrite: bool = False) -> None:
    """Write a file so that it is whole, as the new one or the old, whenever the writer dies."""
    target = Path(path)
    require_new([target], overwrite)
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = scratch_path(target.parent)
        try:
            write_durably(scratch, content, replacing=target)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _finite(data: Any) -> Any:
    """`data` with None in place of each infinity and NaN."""
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def json_text(data: Any) -> str:
    """Strict JSON, in which an infinite number is null."""
    return json.dumps(_finite(data), indent=2)


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """A table in which no text cell can run as a spreadsheet formula."""

    def cell(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else [])
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The keys that open every stored record."""
    return {"format": f"agedist {kind}", "version": version}


def check_stamp(record: Any, path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """`record`, if it is of this kind and no newer than `version`."""
    if not isinstance(record, dict) or record.get("format") != f"agedist {kind}":
        raise InputError(f"{path} is not an agedist {kind}; check the path")
    found = record.get("version")
    if found not in range(1, version + 1):
        is_newer = isinstance(found, int) and found > version
        fix = "upgrade agedist" if is_newer else "it was edited or is damaged, so restore it"
        raise InputError(
            f"{path} has format version {show(found)} and this release reads up to {version}; {fix}"
        )
    return record


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Report a missing, truncated or damaged file as bad input."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"there is no {error.filename}; give the path of a {kind}") from None
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that is free, or is damaged; free some memory"
        ) from None
    except Exception as error:  # parsers raise all kinds of error on bytes that they do not expect
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:100]
        raise InputError(
            f"{path} is truncated, damaged or no {kind} ({cause}); "
            "restore it, or delete it and run again"
        ) from None


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    """The bytes of a NumPy archive that holds these arrays."""
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def verify_archive(stream: IO[bytes]) -> None:
    """Raise unless a zip archive has all its members, and each matches its checksum."""
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"{damaged} does not match its checksum")
    # zipfile does not notice when a damaged directory hides or repeats members, or when the end
    # is cut off and it has found an archive that was a member.
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(0, size - _ZIP_END_BYTES))
    tail = stream.read()
    end_record = tail[tail.rindex(_ZIP_END) :]
    count = int.from_bytes(end_record[_ZIP_COUNT], "little")
    start = min((member.header_offset for member in members), default=None)
    if len({member.filename for member in members}) != count or start != 0:
        raise ValueError("its list of members is incomplete")
    stream.seek(0)


def unpack_arrays(stream: IO[bytes]) -> dict[str, Array]:
    """The arrays of a NumPy archive, which may hold no pickled object.

    NumPy alone checks a member only if it reads to its end, which a damaged header prevents.
    """
    verify_archive(stream)
    with np.lib.npyio.NpzFile(stream) as archive:
        return {name: archive[name] for name in archive.files}


def read_arrays(path: PathLike) -> dict[str, Array]:
    """The NumPy archive in a file, verified whole before any of it is used."""
    with Path(path).open("rb") as stream:
        return unpack_arrays(stream)
