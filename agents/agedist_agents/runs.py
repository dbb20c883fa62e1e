"""A finished training run, and its folder."""

import hashlib
import platform
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from agedist_agents.learned import LearnedPolicy
from agedist_agents.sb3.algorithms import NetworkPolicy
from agedist_agents.td import TablePolicy
from agedist_baselines.support import files
from agedist_env import Problem

FORMAT_VERSION = 1
RECORD, WEIGHTS, SB3_MODEL = RUN_FILES = ("run.json", "weights.npz", "model.zip")
_LIBRARIES = (
    "agedist",
    "gymnasium",
    "numba",
    "numpy",
    "sb3-contrib",
    "scipy",
    "stable-baselines3",
    "torch",
)
_FACTS = ("agent", "settings", "seed", "steps", "seconds", "curve", "versions")


def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """A trained policy with all that is needed to repeat it.

    Attributes:
        policy: Deterministic, and ready for `evaluate`.
        steps: The steps taken: those asked for, rounded up to whole updates.
        seconds: Training time, without the time spent on `curve`.
        curve: Estimates of the gap during training, each with its `steps`.
    """

    problem: Problem
    policy: LearnedPolicy
    agent: str
    settings: dict[str, Any]
    seed: int
    steps: int
    seconds: float
    curve: list[dict[str, float]]
    versions: dict[str, str]
    _sb3_model: bytes | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes but the policy, ready for JSON."""
        return {"problem": self.problem.to_dict()} | {name: getattr(self, name) for name in _FACTS}

    def save(self, folder: files.PathLike, *, overwrite: bool = False) -> None:
        """Write `run.json` and `weights.npz`, and for an SB3 agent also SB3's own `model.zip`."""
        files.require_new([Path(folder, name) for name in RUN_FILES], overwrite)
        write_run(Path(folder), run_files(self))

    @classmethod
    def load(cls, folder: files.PathLike) -> "Run":
        """Read a saved run. Nothing is unpickled: `model.zip` is carried along unopened."""
        record = files.read_record(Path(folder, RECORD), "run", FORMAT_VERSION)
        weights, model = Path(folder, WEIGHTS), Path(folder, SB3_MODEL)
        with files.reading(folder, "run"):
            if hashlib.sha256(weights.read_bytes()).hexdigest() != record["weights_sha256"]:
                raise ValueError(f"{WEIGHTS} is not the file that {RECORD} describes")
            problem, arrays = Problem.from_dict(record["problem"]), files.read_arrays(weights)
            return cls(
                problem=problem,
                policy=TablePolicy(problem, arrays)
                if record["agent"] == "td"
                else NetworkPolicy(problem, arrays, record["agent"]),
                _sb3_model=model.read_bytes() if model.exists() else None,
                **{name: record[name] for name in _FACTS},
            )


def run_files(run: Run) -> dict[str, bytes]:
    """The contents of a run's folder."""
    weights = files.pack_arrays(run.policy.weights)
    record = files.stamp("run", FORMAT_VERSION) | run.to_dict()
    record["weights_sha256"] = hashlib.sha256(weights).hexdigest()
    contents = {WEIGHTS: weights, RECORD: files.json_text(record).encode()}
    return contents | ({SB3_MODEL: run._sb3_model} if run._sb3_model else {})


def write_run(folder: Path, contents: dict[str, bytes]) -> None:
    """Write `run_files`, with the record last: a folder that has it is complete."""
    for name in (SB3_MODEL, WEIGHTS, RECORD):
        if name in contents:
            files.write_atomic(folder / name, contents[name], overwrite=True)
        elif (folder / RECORD).exists():  # it belongs to the run being replaced
            (folder / name).unlink(missing_ok=True)
