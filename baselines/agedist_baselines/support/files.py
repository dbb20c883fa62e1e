"""Writing results safely, and reading them back with their format checked."""

import csv
import io
import json
import math
import os
import shutil
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agedist_env import InputError
from agedist_env.support.arrays import Array
from agedist_env.support.errors import show

PathLike = str | os.PathLike[str]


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
            tempfile.TemporaryFile(dir=nearest).close()


def write_atomic(path: PathLike, content: bytes | str, *, overwrite: bool = False) -> None:
    """A reader finds the whole new file or the whole old one, whenever the writer dies."""
    target = Path(path)
    require_new([target], overwrite)
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.parent / f".{uuid.uuid4().hex}.partial"
        try:
            with scratch.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _finite(data: Any) -> Any:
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
        risky = isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n")
        return f"'{value}" if risky else value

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
    if record.get("version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {show(record.get('version'))} and this release reads up "
            f"to {version}; upgrade agedist"
        )
    return record


_DAMAGE = (
    *(ValueError, KeyError, TypeError, IndexError, AttributeError, EOFError, RuntimeError),
    *(OSError, zipfile.BadZipFile, zlib.error),
)


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Report a missing, truncated or damaged file as bad input."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"there is no {error.filename}; give the path of a {kind}") from None
    except _DAMAGE as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:100]
        raise InputError(
            f"{path} is truncated, damaged or no {kind} ({cause}); "
            "restore it, or delete it and run again"
        ) from None


def read_record(path: Path, kind: str, version: int) -> dict[str, Any]:
    """A stamped JSON file."""
    with reading(path, kind):
        return check_stamp(json.loads(path.read_bytes()), path, kind, version)


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    """A NumPy archive."""
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def read_arrays(path: PathLike) -> dict[str, Array]:
    """A NumPy archive, which may hold no pickled object."""
    with Path(path).open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
        return {name: archive[name] for name in archive.files}
