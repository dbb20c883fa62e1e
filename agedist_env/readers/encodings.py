"""Opening the text files that people bring, whichever program saved them."""

import codecs
from pathlib import Path

from agedist_env.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"


def detect_encoding(path: Path, max_bytes: int) -> str:
    """The encoding that the file's first megabyte shows; `LEGACY_ENCODING` if it is no Unicode."""
    try:
        if not path.is_file():
            raise InputError(f"there is no file {str(path)!r}; check the path")
        size = path.stat().st_size
        with path.open("rb") as stream:
            head = stream.read(2**20)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check the path") from None
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes; give a file of at most {max_bytes:,}")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(f"{path} is not a text file; export it as CSV or plain text")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=size == len(head))
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"
