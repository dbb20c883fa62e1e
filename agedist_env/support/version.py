"""The version of agedist. `pyproject.toml` reads it from here, and every result records it.

It stands in the code because an editable install's metadata keeps the version that was installed,
whatever has been checked out since.
"""

VERSION = "0.4.0"
