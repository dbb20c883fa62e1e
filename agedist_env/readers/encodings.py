"""Telling a text file's encoding from its first bytes."""

import codecs
from pathlib import Path

from agedist_env.support.errors import InputError

LEGACY_ENCODING = "cp1252"
HEAD_BYTES = 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def first_bytes(path: Path, max_bytes: int) -> bytes:
    """The first `HEAD_BYTES` of a file, which must exist and have at most `max_bytes`."""
    try:
        if not path.is_file():
            raise InputError(f"there is no file {str(path)!r}; check the path")
        size = path.stat().st_size
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check the path") from None
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes; give a file of at most {max_bytes:,}")
    return head


def encoding_of(head: bytes, path: Path) -> str:
    """The encoding of the file that starts with `head`; `LEGACY_ENCODING` if it is no Unicode."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of mostly Latin text is zero.
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more > len(head) / 4 and fewer <= len(head) / 50:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if more:
        raise InputError(
            f"{path} is not a text file, or is damaged: byte {head.index(0):,} is NUL; export it "
            "as CSV or plain text"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < HEAD_BYTES)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def detect_encoding(path: Path, max_bytes: int) -> str:
    """The encoding of a plain text file of at most `max_bytes`."""
    return encoding_of(first_bytes(path, max_bytes), path)
