"""Stored JSON records that carry their own checksum, and give back every number as it was."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agedist_baselines.support import files

FLOAT_TAG = "$float"
"""Strict JSON has no infinity, so it is stored as {"$float": "inf"}; likewise -inf and nan."""
_CHECKSUM = "sha256"
_UNCHECKED_VERSION = 1  # of every kind of record: it has no checksum


def digest(content: bytes) -> str:
    """The SHA-256 hash of `content`, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    """`digest` of a file, which is never held in memory whole."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def tagged(data: Any) -> Any:
    """`data` as strict JSON can hold it. In this form, nan equals itself."""
    if isinstance(data, int):  # most of a large record is numbers, so they are tested first
        return data
    if isinstance(data, float):
        return data if math.isfinite(data) else {FLOAT_TAG: str(data)}
    if isinstance(data, (list, tuple)):
        return [tagged(value) for value in data]
    if isinstance(data, Mapping):
        return {key: tagged(value) for key, value in data.items()}
    return data


def untagged(table: dict[str, Any]) -> Any:
    """Undo `tagged` for one JSON object."""
    return float(table[FLOAT_TAG]) if table.keys() == {FLOAT_TAG} else table


def _checksum(record: Mapping[str, Any]) -> str:
    """A hash of the content and not the layout, so that other line endings do no harm."""
    try:  # most records have nothing to tag, and looking takes longer than all the rest
        canonical = json.dumps(record, sort_keys=True, allow_nan=False)
    except (ValueError, TypeError):
        canonical = json.dumps(tagged(record), sort_keys=True)
    return digest(canonical.encode())


def text(kind: str, version: int, content: Mapping[str, Any], indent: int | None = 2) -> str:
    """The JSON text of a record, with its stamp and checksum."""
    record = files.stamp(kind, version) | dict(content)
    return json.dumps(tagged(record | {_CHECKSUM: _checksum(record)}), indent=indent)


def read(path: Path, kind: str, version: int) -> dict[str, Any]:
    """The record in a file, if it is whole, of this kind and no newer than `version`."""
    with files.reading(path, kind):
        return parse(path.read_bytes(), path, kind, version)


def parse(content: bytes, path: Path, kind: str, version: int) -> dict[str, Any]:
    """`read`, for what has been taken from the file."""
    with files.reading(path, kind):
        parsed = json.loads(content, object_hook=untagged)
        record = files.check_stamp(parsed, path, kind, version)
        stored = record.pop(_CHECKSUM, None)
        unchecked = stored is None and record["version"] == _UNCHECKED_VERSION
        if not unchecked and stored != _checksum(record):
            raise ValueError("it does not match its checksum")
        return record
