"""Training a run further: what must stay the same, and what is carried over."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agedist_agents import older_formats
from agedist_agents.agent import Start, diverged_run
from agedist_agents.registry import settings_for
from agedist_agents.runs import Run
from agedist_agents.settings import Settings
from agedist_env import InputError, Problem
from agedist_env.problem import require_same_problem
from agedist_env.problem_lists import Posed
from agedist_env.support.errors import show, warn


def require_run(start: Any) -> Run:
    if not isinstance(start, Run):
        raise InputError(f"start is {show(start)}; give a Run, as Run.load(folder) returns")
    if start.policy.has_diverged:
        raise diverged_run()
    return start


def further_settings(run: Run, posed: Posed, agent: str, changes: Mapping[str, Any]) -> Settings:
    """The run's settings with `changes`, if its weights can go on with them."""
    if isinstance(posed, Problem) and run.problems is None:
        require_same_problem("the run to train further", run.problem, posed)
    elif posed != run.problems:
        own = "problem" if run.problems is None else "problems"
        raise InputError(f"a run goes on with what it was trained on; give start.{own}")
    if agent != run.agent:
        raise InputError(f"agent is {show(agent)} and the run's is {run.agent!r}; leave it out")
    stored = older_formats.complete_settings(agent, run.settings)
    settings = settings_for(agent, stored | dict(changes))
    for name, declared in settings.declarations().items():
        if declared.shapes_weights and name in stored and getattr(settings, name) != stored[name]:
            raise InputError(
                f"{name} is {getattr(settings, name)} and the run's weights are for "
                f"{stored[name]}; leave it out, or train anew"
            )
    return settings


def _digest(trace: Mapping[str, Any] | None) -> str | None:
    return None if trace is None else str(trace["sha256"])


def start_from(run: Run, trace: Mapping[str, Any] | None) -> Start:
    """What the run has learned, for training on this recording, or on the problem's laws."""
    if run.trace is not None and trace is None:
        warn("the run was trained on a recording and none is given, so it goes on with the gap law")
    # Walk back to the last stage that learned from another source.
    stage: Mapping[str, Any] | None = run.to_dict()
    while stage and _digest(stage["trace"]) == _digest(trace):
        stage = stage["start"]
    steps_elsewhere = stage["steps"] if stage else 0
    return Start(run.policy.weights, run.horizon, run.steps - steps_elsewhere, run._sb3_model)


def joined(earlier: Run, further: Run) -> Run:
    """`further`, with its steps, seconds and curve counted from the beginning of `earlier`."""
    record = earlier.to_dict()
    del record["problem"], record["problems"], record["curve"]
    shifted = [point | {"steps": earlier.steps + point["steps"]} for point in further.curve]
    return replace(
        further,
        steps=earlier.steps + further.steps,
        seconds=earlier.seconds + further.seconds,
        curve=[*earlier.curve, *shifted],
        start=record,
    )
