"""`train`: one agent and one seed, on one problem or a list."""

import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, configure

from agedist_agents.agent import Agent, Weights, derived_seed, diverged_run
from agedist_agents.continuing import further_settings, joined, require_run, start_from
from agedist_agents.curves import CURVE_START, Observer, curve_times
from agedist_agents.list_policy import require_same_packets
from agedist_agents.registry import DEFAULT_AGENT, agent_named, settings_for
from agedist_agents.runs import Run, library_versions, policy_of
from agedist_agents.settings import Settings, require_memory
from agedist_baselines import Solution
from agedist_baselines.support.divergence import DivergedError
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.support.files import PathLike, writing
from agedist_baselines.support.progress import task
from agedist_env import InputError, Problem, Trace
from agedist_env.problem import require_problem
from agedist_env.problem_lists import (
    Posed,
    longest_of,
    problems_in,
    require_problems,
    require_same_shape,
)
from agedist_env.support.errors import whole_number
from agedist_env.trace import require_trace

_LOGGED_SCORES = 20  # in a run's TensorBoard log
_LARGEST_SQUARED = 1e19  # the square of a larger number overflows single precision


@contextmanager
def _logger(tensorboard: PathLike | None) -> Iterator[Logger]:
    """An SB3 logger that writes to this folder, or nowhere."""
    if tensorboard is None:
        yield Logger(None, [])
        return
    if not importlib.util.find_spec("tensorboard"):
        raise InputError("logging to TensorBoard needs its package; pip install tensorboard")
    with writing(Path(tensorboard)):
        logger = configure(str(tensorboard), ["tensorboard"])
    try:
        yield logger
    finally:
        logger.close()


@contextmanager
def _explaining_divergence(
    kind: type[Agent], settings: Settings, observer: Observer
) -> Iterator[None]:
    """Say when training diverged, and which settings to change."""
    try:
        yield
    except DivergedError:
        if not observer.steps:  # it is the run to go on from that had diverged, as the error says
            raise
        chosen, defaults = asdict(settings), asdict(kind.defaults)
        changed = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in chosen.items()
            if name != "steps" and value != defaults[name]
        ]
        fixes = ["lower learning_rate"] if "learning_rate" in chosen else []
        if changed:
            fixes.append(f"undo what you changed ({', '.join(changed)})")
        if not fixes or max(observer.problem.values) > _LARGEST_SQUARED:
            fixes.append("give the problem's values and eta in units that are nearer 1")
        raise DivergedError(
            f"training diverged: the weights of {kind.name} blew up within {observer.steps:,} "
            f"steps, so there is no policy to save or score; {', or '.join(fixes)}"
        ) from None


def _checked(given: Any, trace: Trace | None) -> Posed:
    """The problem, or the list of problems, that `train` was given."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return require_problem(given)
    problems = require_problems(given)
    if trace is not None:
        raise InputError("a trace runs with one problem; give one, and not a list")
    for index, problem in enumerate(problems):
        require_same_packets(f"problem {index} of the list", problem, "problem 0", problems[0])
    return problems


def _watched(posed: Posed, solution: Solution | None) -> Problem:
    """The problem on which the curve and the log are measured."""
    if isinstance(posed, Problem):
        return posed
    if not isinstance(solution, Solution):
        return posed[0]
    names = "the solution's problem", solution.problem, "problem 0 of the list", posed[0]
    require_same_shape(*names)
    require_same_packets(*names)
    return solution.problem


def train(
    problem: Problem | Sequence[Problem | str],
    agent: str | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    curve_points: int = 0,
    curve_start: int | None = CURVE_START,
    tensorboard: PathLike | None = None,
    solution: Solution | None = None,
    trace: Trace | None = None,
    start: Run | None = None,
) -> Run:
    """Train an agent from interaction with the problem's environment.

    The global random generators of Python, NumPy and torch are left as they were. Calls in several
    threads give the same runs as they would alone, but those of SB3 agents take turns. While one of
    those trains, no other thread may draw from NumPy's or torch's global generator.

    Args:
        problem: Its variant selects the environment. Given a list, of one variant and number of
            levels, one network learns them all. With the setting `context`, PPO's network is told
            which is running. The policy then scores on any problem of that shape. The problems
            share one horizon. Each gets equally many environments, so `envs` is rounded up, and
            `batch_size` to a factor of the rollout. Headerless ones must share their `bits`.
        agent: "maskable-ppo" (the default, which is PPO with a mask and twin environments), "ppo",
            "lspi", "a2c", "dqn", "td" or "ppo-defaults".
        steps: Environment steps; by default the agent's own.
        seed: The same seed gives the same run on one machine.
        settings: Changes to the agent's defaults, by name. docs/agents.md lists them.
        curve_points: How often to estimate the optimality gap, for `Run.curve`. The points are
            evenly spaced on a log scale of steps, and the last is of the final policy.
        curve_start: The steps at which the first point is due, unless 1% of the run is sooner.
            With None, it is always at 1%.
        tensorboard: A folder to log the optimality gap to.
        solution: The reference for the curve and the log, which the agent never sees. With a list,
            they are measured on its problem, in the list or not, and by default on the first.
        trace: A recording to train on, in place of the problem's interspeaking times. The curve
            and the log are still measured on the problem; `replay` measures on a recording.
        start: A run on this problem to train further, for `steps` more. Its agent and settings
            are then the defaults. The learning rate falls anew from its first value.

    Returns:
        The run, whose `policy` is ready for `evaluate`.

    Raises:
        InputError: If the agent or a setting is unknown, a setting is out of range or needs more
            memory than is free, or `start` cannot go on with this problem or these settings. Also
            if training diverges, so that a weight is not finite or a network's is over a million;
            `start` is then as it was.

    Example:
        >>> from agedist_baselines import evaluate
        >>> problem = Problem(eta=0.5)
        >>> run = train(problem, "td", steps=20_000)
        >>> evaluate(run.policy, problem).gap < 0.001
        True
    """
    posed = _checked(problem, trace)
    listed = None if isinstance(posed, Problem) else posed
    longest, watched = longest_of(posed), _watched(posed, solution)
    recording = None if trace is None else require_trace(trace).to_dict()
    changes = dict(settings or {})
    if steps is not None:
        changes["steps"] = steps

    # Environment i is seeded with this plus i, so neighbouring seeds need distant ones here.
    agent_seed = int(generator_for(seed, Purpose.TRAINING).integers(2**31))
    if start is None:
        agent = DEFAULT_AGENT if agent is None else agent
        chosen = settings_for(agent, changes)
        earlier = None
    else:
        require_run(start)
        agent = start.agent if agent is None else agent
        chosen = further_settings(start, posed, agent, changes)
        earlier = start_from(start, recording)
        agent_seed = derived_seed(agent_seed, start.steps)
    kind = agent_named(agent)
    chosen.require_suited(listed is not None, agent)
    chosen = replace(chosen, steps=max(map(chosen.steps_on, problems_in(posed))))
    require_memory(chosen, longest)

    points = whole_number("curve_points", curve_points, 0)
    if curve_start is not None:
        curve_start = whole_number("curve_start", curve_start, 1)
    curve_due = curve_times(chosen.steps, points, curve_start)
    logs = tensorboard is not None
    log_due = np.linspace(0, chosen.steps, _LOGGED_SCORES + 1)[1:-1].tolist() if logs else []

    with (
        kind.isolated(),
        _logger(tensorboard) as logger,
        task(f"Training {agent}", chosen.steps) as advance,
    ):
        observer = Observer(watched, solution, curve_due, log_due, advance, logger)

        def report(done: int, weights: Callable[[], Weights]) -> None:
            observer(done, lambda: kind.policy(watched, weights(), chosen).trusted)

        agent_run = kind(
            problem=longest,
            problems=listed or (),
            settings=chosen,
            seed=agent_seed,
            report=report,
            logger=logger,
            trace=trace,
            start=earlier,
        )
        with _explaining_divergence(kind, chosen, observer):
            began = time.perf_counter()
            learned = agent_run.learn()
            seconds = time.perf_counter() - began - observer.seconds
            policy = policy_of(agent, posed, learned.weights, chosen)
            if policy.has_diverged:
                raise diverged_run()
            observer.measure(
                lambda: kind.policy(watched, learned.weights, chosen).trusted,
                for_curve=points > 0,
                for_log=logs,
            )

    run = Run(
        problem=longest,
        problems=listed,
        policy=policy,
        agent=agent,
        settings=asdict(chosen),
        seed=int(seed),
        steps=observer.steps,
        seconds=seconds,
        curve=observer.curve,
        versions=library_versions(),
        trace=recording,
        _sb3_model=learned.sb3_model,
    )
    return run if start is None else joined(start, run)
