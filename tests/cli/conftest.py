import json
import sys

import pytest

from agedist_cli.main import main


@pytest.fixture
def agedist(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder; its status, output and error output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        out, err = capsys.readouterr()
        return stopped.value.code, json.loads(out) if out and "--json" in line else out, err

    return run
