import contextlib
import io
import os
import tempfile
import types

import numpy as np
import pytest

from agedist_baselines.support import files, records
from agedist_env import InputError


def flips(content, places):
    for place in places:
        for bit in range(8):
            yield content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


@pytest.mark.slow
def test_no_flipped_bit_changes_an_archive_unnoticed():
    arrays = {"long": np.arange(700.0), "short": np.arange(3), "shost": np.ones(1)}
    whole, refused = files.pack_arrays(arrays), 0
    headers = [*range(200), *range(len(whole) - 620, len(whole))]
    for content in flips(whole, headers):
        try:
            with files.reading("archive", "solution"):
                found = files.unpack_arrays(io.BytesIO(content))
        except InputError:
            refused += 1
        else:
            np.testing.assert_equal(found, arrays)
    assert refused > 4 * len(headers)


@pytest.mark.slow
def test_no_flipped_bit_changes_a_record_unnoticed(tmp_path):
    content, path = {"cost": 4.25, "clip": -np.inf, "name": "A"}, tmp_path / "record.json"
    whole = records.text("result", 2, content).encode()
    expected = files.stamp("result", 2) | content
    for mutant in flips(whole, range(len(whole))):
        path.write_bytes(mutant)
        with contextlib.suppress(InputError):
            assert records.read(path, "result", 2) == expected
    path.write_bytes(whole.replace(b"\n", b"\r\n"))
    assert records.read(path, "result", 2) == expected


def test_a_denied_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    """Python's `tempfile` takes this error on Windows for a name that is taken, and goes on."""
    tries = []

    def denied(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        patch.setattr(tempfile, "_os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
        with pytest.raises(InputError, match="Permission denied"):
            files.require_new([tmp_path / "new" / "file"], overwrite=False)
    files.require_new([tmp_path / "new" / "file"], overwrite=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("version", "fix"), [(3, "upgrade"), ("2", "restore"), (None, "restore")])
def test_only_a_newer_version_asks_for_an_upgrade(version, fix):
    with pytest.raises(InputError, match=fix):
        files.check_stamp(files.stamp("run", version), "run.json", "run", 2)
