"""A run's folder is verified whole, and replaced whole."""

import dataclasses
import itertools
import math
import os
import shutil
from pathlib import Path

import pytest

from agedist_agents import Run
from agedist_agents.runs import library_versions, run_files
from agedist_env import InputError
from agedist_env.support.version import VERSION
from oracles import DATA

DQN, PPO = DATA / "models1/dqn", DATA / "models1/maskable-ppo"
TD = DATA / "format1/experiment/runs/a4-td-7-88c6a760"


class Killed(BaseException):
    pass


def contents(run):
    return run.to_dict(), run_files(run).get("model.zip")


@pytest.mark.slow
@pytest.mark.parametrize("replacement", [PPO, TD], ids=["with a model", "without"])
@pytest.mark.parametrize("failure", [Killed, OSError])
def test_an_overwritten_run_is_all_old_or_all_new(replacement, failure, tmp_path, monkeypatch):
    """Every call that changes the disk fails from the nth on, so no tidying up succeeds either."""
    old, new, seen = Run.load(DQN), Run.load(replacement), []
    for allowed in itertools.count():
        folder, calls = shutil.copytree(DQN, tmp_path / str(allowed)), itertools.count()
        (folder / "notes.txt").touch()

        def failing(function, calls=calls, allowed=allowed):
            def call(*arguments, **options):
                if next(calls) >= allowed:
                    raise failure
                return function(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for name in ("fsync", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                new.save(folder, overwrite=True)
                break
            except (Killed, InputError):
                pass
        seen.append([contents(old), contents(new)].index(contents(Run.load(folder))))
        old.save(folder, overwrite=True)
        assert contents(Run.load(folder)) == contents(old)
    assert seen == sorted(seen)
    assert set(seen) == {0, 1}
    assert {path.name for path in folder.iterdir()} == {*run_files(new), "notes.txt"}


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_model_is_refused_and_may_be_deleted(version, tmp_path):
    folder = shutil.copytree(DQN, tmp_path / "run")
    if version == 2:
        Run.load(DQN).save(folder, overwrite=True)
    model = Path(folder, "model.zip")
    whole = model.read_bytes()
    flipped = whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]
    others = [(PPO / "model.zip").read_bytes()] * (version == 2)
    for content in (b"", whole[:-30], flipped, *others):
        model.write_bytes(content)
        with pytest.raises(InputError, match=r"model\.zip is truncated, damaged"):
            Run.load(folder)
    model.unlink()
    assert Run.load(folder).agent == "dqn"


def test_a_run_records_the_version_of_the_code_that_made_it():
    assert library_versions()["agedist"] == VERSION


def test_an_infinite_gap_is_read_back(tmp_path):
    curve = [{"steps": 1, "gap": math.inf}]
    dataclasses.replace(Run.load(TD), curve=curve).save(tmp_path)
    assert Run.load(tmp_path).curve == curve
