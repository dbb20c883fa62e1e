"""`train`: one agent, one problem, one seed."""

import importlib.util
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, configure

from agedist_agents.continuing import (
    further_seed,
    further_settings,
    joined,
    require_run,
    start_from,
)
from agedist_agents.curves import log_score, quick_score
from agedist_agents.learned import LearnedPolicy
from agedist_agents.runs import Run, library_versions
from agedist_agents.sb3.algorithms import train_sb3
from agedist_agents.sb3.callbacks import GapCallback
from agedist_agents.settings import (
    DEFAULT_AGENT,
    TDSettings,
    require_learnable,
    require_memory,
    settings_for,
)
from agedist_agents.td import train_td
from agedist_baselines import Score, Solution
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.files import PathLike, writing
from agedist_baselines.support.progress import task
from agedist_env import InputError, Problem, Trace
from agedist_env.problem import require_problem
from agedist_env.support.errors import whole_number
from agedist_env.trace import require_trace


@dataclass
class _Observer:
    """Follows a run from outside: moves the progress bar and scores the policy when due."""

    problem: Problem
    solution: Solution | None
    due: list[float]
    advance: Callable[[float], None]
    steps: int = 0
    seconds: float = 0.0
    scores: list[tuple[int, Score]] = field(default_factory=list)

    def __call__(self, steps: int, policy: Callable[[], LearnedPolicy]) -> None:
        self.advance(steps - self.steps)
        self.steps = steps
        if self.due and steps >= self.due[0]:
            self.due = [later for later in self.due if later > steps]
            self.measure(policy())

    def measure(self, policy: LearnedPolicy) -> None:
        start = time.perf_counter()
        self.scores.append((self.steps, quick_score(policy, self.problem, self.solution)))
        self.seconds += time.perf_counter() - start


@contextmanager
def _logger(tensorboard: PathLike | None) -> Iterator[Logger]:
    if tensorboard is not None and not importlib.util.find_spec("tensorboard"):
        raise InputError("logging to TensorBoard needs its package; pip install tensorboard")
    logger = Logger(None, [])
    if tensorboard is not None:
        with writing(Path(tensorboard)):
            logger = configure(str(tensorboard), ["tensorboard"])
    try:
        yield logger
    finally:
        logger.close()


def train(
    problem: Problem,
    agent: str | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    curve_points: int = 0,
    tensorboard: PathLike | None = None,
    solution: Solution | None = None,
    trace: Trace | None = None,
    start: Run | None = None,
) -> Run:
    """Train an agent from interaction with the problem's environment.

    Args:
        problem: Its variant selects the environment.
        agent: "maskable-ppo" (the default), "ppo", "a2c", "dqn", "td" or "ppo-defaults".
        steps: Environment steps; by default the agent's own.
        seed: The same seed gives the same run on one machine. SB3 also seeds the global
            generators of Python, NumPy and torch.
        settings: Changes to the agent's defaults.
        curve_points: How often to estimate the gap, evenly on a log scale of steps.
        tensorboard: A folder to log the gap to.
        solution: The reference for those two measurements, which the agent never sees.
        trace: A recording to train on, in place of the problem's gap law. The two measurements
            are still on the problem; `replay` measures on a recording.
        start: A run on this problem to train further, for `steps` more. Its agent and settings
            are then the defaults. The learning rate falls anew from its first value.
    """
    require_problem(problem)
    changes = dict(settings or {}) | ({} if steps is None else {"steps": steps})
    recording = None if trace is None else require_trace(trace).to_dict()
    # Environment i is seeded with the base plus i, so neighbouring seeds need distant bases.
    base = int(generator_for(seed, Purpose.TRAINING).integers(2**31))
    if start is None:
        agent = DEFAULT_AGENT if agent is None else agent
        chosen, learned = settings_for(agent, changes), None
    else:
        agent = require_run(start).agent if agent is None else agent
        chosen = further_settings(require_run(start), problem, agent, changes)
        base, learned = further_seed(start, base), start_from(start, recording)
    require_learnable(agent, problem)
    require_memory(chosen, problem)
    points = whole_number("curve_points", curve_points, 0)
    if tensorboard is not None and isinstance(chosen, TDSettings):
        points = points or 10
    due = np.geomspace(chosen.steps / 100, chosen.steps, points)[:-1].tolist()
    with _logger(tensorboard) as logger, task(f"Training {agent}", chosen.steps) as advance:
        observer, began = _Observer(problem, solution, due, advance), time.perf_counter()
        policy: LearnedPolicy
        if isinstance(chosen, TDSettings):
            policy, model = train_td(problem, chosen, base, observer, trace, learned), None
        else:
            gap = GapCallback(problem, max(1, chosen.steps // 20), solution=solution)
            callbacks = [] if tensorboard is None else [gap]
            policy, model = train_sb3(
                problem, agent, chosen, base, observer, logger, callbacks, trace, learned
            )
        seconds = time.perf_counter() - began - observer.seconds
        if points:
            observer.measure(policy)
        if model is None:  # no SB3 callback has logged it
            for done, score in observer.scores:
                log_score(logger, done, score)
    run = Run(
        problem=problem,
        policy=policy,
        agent=agent,
        settings=asdict(chosen),
        seed=int(seed),
        steps=observer.steps,
        seconds=seconds,
        curve=[
            {"steps": done, "gap": s.gap, "gap_lower": s.gap_lower, "gap_upper": s.gap_upper}
            for done, s in dict(observer.scores).items()
        ],
        versions=library_versions(),
        trace=recording,
        _sb3_model=model,
    )
    return run if start is None else joined(start, run)
