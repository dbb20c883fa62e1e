"""A user's file as lines of text, however it is stored.

Compressed files are unpacked. An array or a flat list gives one line for each entry. Formats that
need a library of their own are refused, with the code that converts them.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import numpy as np

from agedist_env.support.arrays import Array
from agedist_env.support.errors import InputError

MAX_FILE_BYTES = 2**31
LEGACY_ENCODING = "cp1252"
_HEAD_BYTES = 2**20

_CONVERTED_AT_ONCE = 2**14
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
_NPY = b"\x93NUMPY"
_UNPACKERS: dict[bytes, Callable[..., Any]] = {  # by the pattern of a file's first bytes
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)

_SPREADSHEET = ("a spreadsheet", "pandas.read_excel({path})")
_OTHER_FORMATS = {  # by the pattern of the first bytes: the name, and the code that loads it
    rb"PK\x03\x04(?s:.*)(\[Content_Types\]|xl/|opendocument)": _SPREADSHEET,
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"PAR1": ("a Parquet file", "pandas.read_parquet({path})"),
    rb"ARROW1": ("a Feather file", "pandas.read_feather({path})"),
    rb"\x89HDF": ("an HDF5 file", "pandas.read_hdf({path})"),
    rb"\x80[\x02-\x05]": ("a pickle", "pandas.DataFrame(pandas.read_pickle({path}))"),
}
_JSON_LOADERS = {  # by the pattern of the text's start; the first that matches
    r'\{\s*"columns"': "pandas.read_json({path}, orient='split')",
    r'\{\s*"0"\s*:\s*\{\s*"\D': "pandas.read_json({path}, orient='index')",
    r'\[\s*\[|\{\s*"[^"]*"\s*:\s*(\[\s*[-\d"]|\{\s*"0")': "pandas.read_json({path})",
    r"": "pandas.json_normalize(json.load(open({path})))",
}
_JSON_LINES_LOADER = "pandas.json_normalize([json.loads(line) for line in open({path})])"
_CAPTURE = rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n(?s:.{4})\x4d\x3c\x2b\x1a"

_FLAT_LIST = re.compile(r"\[(?:[^\[\]{}]*)(\]\s*)?")  # the head of a long one has no end
_ROW_OF_NUMBERS = re.compile(  # three or more, which are not all 0s and 1s
    r"(?=.*[2-9])(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:e[-+]\d+)?(?:[,\s]+|$)){3,}+(?=\S{0,30}$)"
)
_LIST_ENTRY = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,\[\]]+)""")
_FLAT_RECORD = re.compile(r"\{[^\[\]{}]*\}")


def is_file(path: str) -> bool:
    """Whether `path`, which may start with `~`, names a file."""
    try:
        return Path(path).expanduser().is_file()
    except (OSError, RuntimeError):  # too long a name, or an unknown user's home
        return False


def _first_bytes(path: Path, max_bytes: int) -> bytes:
    """The first `_HEAD_BYTES` of a file, which must exist and have at most `max_bytes`."""
    try:
        if not path.is_file():
            raise InputError(f"there is no file {str(path)!r}; check the path")
        size = path.stat().st_size
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check the path") from None
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes; give a file of at most {max_bytes:,}")
    return head


def _encoding_of(head: bytes, path: Path) -> str:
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
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _HEAD_BYTES)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def detect_encoding(path: Path, max_bytes: int) -> str:
    """The encoding of a plain text file of at most `max_bytes`."""
    return _encoding_of(_first_bytes(path, max_bytes), path)


class DataFile:
    """A file of measurements, whose lines can be read any number of times.

    A lone row of numbers is a list, unless the user named a column: `has_columns`.

    Attributes:
        is_text: False for an array or a list, whose "lines" are its entries.
        is_list: Whether it is a flat list, as in JSON.
    """

    def __init__(self, path: str, has_columns: bool = False) -> None:
        self.path = Path(path).expanduser() if is_file(path) else Path(path)
        self._array: Array | None = None
        self.is_list = False
        self._stored_head = _first_bytes(self.path, MAX_FILE_BYTES)
        self._refuse_other_formats(self._stored_head)
        with self._unpacked() as stream:
            head = stream.read(_HEAD_BYTES)
        self._refuse_other_formats(head)
        if head.startswith(_NPY):
            self._array = self._load_array()
        else:
            self._encoding = _encoding_of(head, self.path)
            text = head.decode(self._encoding, errors="replace").strip().rstrip("\x1a")
            is_one_row = not has_columns and len(text.splitlines()) == 1
            self.is_list = bool(
                _FLAT_LIST.fullmatch(text) or (is_one_row and _ROW_OF_NUMBERS.match(text))
            )
            self._refuse_nested_json(text)
        self.is_text = self._array is None and not self.is_list

    @contextmanager
    def lines(self) -> Iterator[Iterator[str]]:
        """The lines from the first on, for the length of a `with` block."""
        if self._array is not None:
            yield _array_lines(self._array)
            return
        with self._unpacked() as stream:
            text = io.TextIOWrapper(stream, self._encoding, errors="replace")
            yield _list_lines(text.read()) if self.is_list else text

    @contextmanager
    def _unpacked(self) -> Iterator[IO[bytes]]:
        try:
            with self._open() as stream:
                yield stream
        except _DAMAGED as error:
            raise InputError(
                f"{self.path} is damaged or not a text file ({error}); copy it again, or export "
                "it as CSV or plain text"
            ) from None

    def _open(self) -> Any:
        for signature, unpack in _UNPACKERS.items():
            if re.match(signature, self._stored_head):
                return unpack(self.path)
        if not self._stored_head.startswith(_ZIP):
            return self.path.open("rb")
        with zipfile.ZipFile(self.path) as archive:  # a member outlives its archive's handle
            members = archive.namelist()
            if len(members) != 1:
                raise InputError(
                    f"{self.path} is an archive of {len(members)} files; unpack it and give one"
                )
            return archive.open(members[0])

    def _load_array(self) -> Array:
        try:
            with self._unpacked() as stream:
                array: Array = np.lib.format.read_array(stream, allow_pickle=False)
        except ValueError as error:
            raise InputError(
                f"{self.path} is no plain NumPy array ({error}); save numbers or datetime64"
            ) from None
        if array.ndim not in (1, 2):
            raise InputError(f"{self.path} has shape {array.shape}; save one or two dimensions")
        return array

    def _refuse_other_formats(self, head: bytes) -> None:
        for signature, (name, loader) in _OTHER_FORMATS.items():
            if re.match(signature, head):
                raise self._needs_pandas(name, loader)
        if re.match(_CAPTURE, head):
            raise InputError(
                f"{self.path} is a packet capture; list its times with `tshark -r {self.path} "
                "-T fields -e frame.time_epoch > times.txt`, and give that file"
            )

    def _refuse_nested_json(self, text: str) -> None:
        """One flat record on each line is a log, which can be read. Other JSON cannot."""
        if not re.match(r"\{\s*[\"']|\[\s*(\{|\[\s*[-\d\"\[])", text):
            return
        first, *others = (line.strip() for line in text.splitlines())
        if not (others and first.startswith("{") and first.endswith("}")):
            loader = next(code for start, code in _JSON_LOADERS.items() if re.match(start, text))
            raise self._needs_pandas("nested JSON", loader)
        if not _FLAT_RECORD.fullmatch(first):
            raise self._needs_pandas("nested JSON", _JSON_LINES_LOADER)

    def _needs_pandas(self, name: str, loader: str) -> InputError:
        load = loader.format(path=repr(str(self.path)))
        save = f"table.to_csv({str(self.path.with_suffix('.converted.csv'))!r}, index=False)"
        imports = "json, pandas" if "json." in load else "pandas"
        return InputError(
            f"{self.path} is {name}; convert it to CSV with these two lines, and give that file:\n"
            f"    import {imports}; table = {load};\n    {save}"
        )


def _list_lines(text: str) -> Iterator[str]:
    """The entries of a flat list, each quoted as one cell."""
    for entry in _LIST_ENTRY.finditer(text.rstrip("\x1a")):
        yield f'"{"".join(entry.groups(""))}"\n'


def _array_lines(array: Array) -> Iterator[str]:
    """The rows of an array, with tabs between the columns. Named fields give a header."""
    if array.dtype.names:
        yield "\t".join(array.dtype.names) + "\n"
        columns = [array[name].ravel() for name in array.dtype.names]
    else:
        columns = [array] if array.ndim == 1 or len(array) == 1 else list(array.T)
    yield from map("\t".join, zip(*(as_cells(column.ravel()) for column in columns), strict=False))


def as_cells(array: Array) -> Iterator[str]:
    """A flat array's entries as a file would hold them, so that both are read by the same rules."""
    for start in range(0, len(array), _CONVERTED_AT_ONCE):
        part = array[start : start + _CONVERTED_AT_ONCE]
        if part.dtype.kind in "Mm" and np.datetime_data(part.dtype)[0] not in ("ms", "us", "ns"):
            part = part.astype(f"{part.dtype.kind}8[s]")
        if part.dtype.kind == "m":
            yield from _seconds_as_cells(part)
        elif part.dtype.kind == "b":
            yield from part.astype(int).astype(str).tolist()
        else:
            yield from part.astype(str).tolist()


def _seconds_as_cells(differences: Array) -> Iterator[str]:
    decimals = {"s": 0, "ms": 3, "us": 6, "ns": 9}[np.datetime_data(differences.dtype)[0]]
    ticks = differences.astype(np.int64).tolist()
    for tick, is_missing in zip(ticks, np.isnat(differences).tolist(), strict=True):
        yield "NaT" if is_missing else format(Decimal(f"{tick}e-{decimals}"), "f")
