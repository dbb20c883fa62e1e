"""A finished training run, and its folder."""

import io
import platform
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from agedist_agents import older_formats
from agedist_agents.agent import LearnedPolicy, Weights, diverged_run
from agedist_agents.list_policy import ListPolicy
from agedist_agents.registry import agent_named, settings_for
from agedist_agents.settings import Settings
from agedist_baselines.support import files, records
from agedist_baselines.support.file_sets import current_path, write_together
from agedist_env import InputError, Problem
from agedist_env.problem_lists import Posed, Problems, longest_of, require_problems
from agedist_env.support.errors import warn
from agedist_env.support.version import VERSION

FORMAT_VERSION = 5
RECORD = "run.json"
WEIGHTS = "weights.npz"
SB3_MODEL = "model.zip"
RUN_FILES = (RECORD, WEIGHTS, SB3_MODEL)
_LIBRARIES = ("gymnasium", "numba", "numpy", "sb3-contrib", "scipy", "stable-baselines3", "torch")
# The attributes of a run that are stored as they are.
_FACTS = ("agent", "settings", "seed", "steps", "seconds", "curve", "versions", "trace", "start")


def library_versions() -> dict[str, str]:
    """The versions of all that a run's numbers depend on."""
    ours = {"python": platform.python_version(), "agedist": VERSION}
    return ours | {name: version(name) for name in _LIBRARIES}


def policy_of(agent: str, posed: Posed, weights: Weights, settings: Settings) -> LearnedPolicy:
    """The policy of a run on one problem, or on a list."""
    on_problem = partial(agent_named(agent).policy, weights=weights, settings=settings)
    if isinstance(posed, Problem):
        return on_problem(posed)
    return ListPolicy(on_problem(longest_of(posed)), on_problem)


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """What `train` returns: a trained policy, with all that is needed to repeat its training.

    Attributes:
        problem: The problem that it was trained on. Of a list, the one with the longest buffer.
        problems: The list that it was trained on, or None.
        policy: Deterministic, and ready for `evaluate`. After training on a list it scores on any
            problem of their shape, and `policy.on(problem)` takes that problem's observations.
        agent: The agent's name.
        settings: All the agent's settings, changed or not.
        seed: The seed that `train` was given.
        steps: The environment steps taken: those asked for, rounded up to whole updates.
        seconds: Training time, without the time spent on `curve`.
        curve: Estimates of the optimality gap during training. Each point has "steps", "gap",
            "gap_lower" and "gap_upper".
        versions: Those of Python, agedist and the libraries that it trained with.
        trace: None, or the `to_dict()` of the recording that it was trained on.
        start: None, or the `to_dict()` of the run that it went on from, without its problem and
            curve. `steps`, `seconds` and `curve` then include that run's. `settings`, `seed` and
            `trace` are those of the further training.

    Example:
        >>> import tempfile
        >>> from agedist_agents import train
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     train(Problem(eta=1), "td", steps=2560).save(folder)
        ...     run = Run.load(folder)
        >>> run.agent, run.steps, run.horizon
        ('td', 2560, 4)
    """

    problem: Problem
    problems: Problems | None = None
    policy: LearnedPolicy
    agent: str
    settings: dict[str, Any]
    seed: int
    steps: int
    seconds: float
    curve: list[dict[str, float]]
    versions: dict[str, str]
    trace: dict[str, Any] | None = None
    start: dict[str, Any] | None = None
    _sb3_model: bytes | None = field(default=None, repr=False)

    @property
    def horizon(self) -> int:
        """The slots that the policy reads: as many as it found a use for, or its `max_age`."""
        return self.policy.horizon

    def to_dict(self) -> dict[str, Any]:
        """The attributes but the policy, ready for JSON."""
        facts = {name: getattr(self, name) for name in (*_FACTS, "horizon")}
        listed = self.problems and [problem.to_dict() for problem in self.problems]
        return {"problem": self.problem.to_dict(), "problems": listed} | facts

    def save(self, folder: files.PathLike, *, overwrite: bool = False) -> None:
        """Write `run.json` and `weights.npz`, and for an SB3 agent also SB3's own `model.zip`.

        If this fails or is killed, `load` finds the whole old run or the whole new one. `model.zip`
        predicts on the observations of the environment that the run was trained on, over its list
        if it had one.

        Args:
            folder: It is made if need be.
            overwrite: Whether to replace a run that is there.

        Raises:
            InputError: If a run is there already, or the folder cannot be written.
        """
        write_run(Path(folder), run_files(self), overwrite=overwrite)

    @classmethod
    def load(cls, folder: files.PathLike) -> "Run":
        """Read a saved run. Nothing is unpickled: `model.zip` is verified and carried along.

        Args:
            folder: One that `save`, `agedist train` or an experiment wrote, with any release.

        Returns:
            The run, whose policy acts as it did when it was saved. If its training had diverged,
            there is a warning, and the policy refuses to act.

        Raises:
            InputError: If a file is missing, damaged, or of a newer format.
        """
        with files.reading(folder, "run"):
            paths = {name: current_path(Path(folder), name) for name in RUN_FILES}
            record = older_formats.complete_run(records.read(paths[RECORD], "run", FORMAT_VERSION))
            packed = paths[WEIGHTS].read_bytes()
            if records.digest(packed) != record["weights_sha256"]:
                raise ValueError(f"{WEIGHTS} is not the file that {RECORD} describes")
            weights = files.unpack_arrays(io.BytesIO(packed))
            agent = record["agent"]
            weights = older_formats.complete_weights(agent, weights)
            stored = older_formats.complete_settings(agent, record["settings"])
            problem = Problem.from_dict(record["problem"])
            listed = record["problems"] and require_problems(
                map(Problem.from_dict, record["problems"])
            )
            run = cls(
                problem=problem,
                problems=listed,
                policy=policy_of(agent, listed or problem, weights, settings_for(agent, stored)),
                _sb3_model=_read_model(paths[SB3_MODEL], record),
                **{name: record[name] for name in _FACTS},
            )
        if run.policy.has_diverged:
            warn(f"{folder}: {diverged_run()}")
        return run


def _read_model(path: Path, record: dict[str, Any]) -> bytes | None:
    """SB3's file, verified, or None if it is not there: a run can do without it."""
    if not path.exists():
        return None
    with files.reading(path, "model of this run"):
        model = path.read_bytes()
        if records.digest(model) != older_formats.model_digest(record, model):
            raise InputError(
                f"{path} is truncated, damaged or another run's; restore it, or move it away "
                "to load the run without it"
            )
    return model


def run_files(run: Run) -> dict[str, bytes]:
    """The contents of a run's folder, by file name."""
    weights = files.pack_arrays(run.policy.weights)
    model = run._sb3_model
    record = run.to_dict() | {
        "weights_sha256": records.digest(weights),
        "model_sha256": records.digest(model) if model else None,
    }
    contents = {WEIGHTS: weights, RECORD: records.text("run", FORMAT_VERSION, record).encode()}
    return contents | ({SB3_MODEL: model} if model else {})


def write_run(folder: Path, contents: dict[str, bytes], *, overwrite: bool) -> None:
    """Write `run_files`, and leave nothing of a run that they replace."""
    write_together(folder, {name: contents.get(name) for name in RUN_FILES}, overwrite=overwrite)
