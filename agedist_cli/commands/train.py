"""`agedist train`: an agent, saved and scored."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.solving.reference import solution_for
from agedist_cli import printing
from agedist_cli.flags import (
    Fields,
    Json,
    Overwrite,
    problem_from,
    require_new_files,
    with_problem_flags,
)
from agedist_cli.recordings import TRACE_FORMS, Part, fitted_to, trace_from
from agedist_env import InputError

if TYPE_CHECKING:
    from agedist_agents import Run


def _setting(text: str) -> tuple[str, float | bool | str]:
    """The name and value in a `--set`. The agent checks that the value is of the right kind."""
    name, _, value = text.partition("=")
    if not value:
        raise InputError(f"--set holds {text!r}; write NAME=VALUE, as in gamma=0.99")
    try:
        return name, float(value)
    except ValueError:
        return name, {"true": True, "false": False}.get(value.lower(), value)


def _load(folder: Path) -> "Run":
    from agedist_agents import Run  # loads torch

    return Run.load(folder)


@with_problem_flags
def train(
    fields: Fields,
    out: Annotated[Path, typer.Option(help="The folder for the run.")],
    agent: Annotated[
        str | None,
        typer.Option(
            help="maskable-ppo (PPO with a mask and twins), ppo, lspi, a2c, dqn, td or "
            "ppo-defaults.",
            show_default="maskable-ppo",
        ),
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(help="Train this run further, with its problem, agent and settings."),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Environment steps.", show_default="the agent's")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the agent and its environments.")] = 0,
    settings: Annotated[
        list[str] | None, typer.Option("--set", help="Change a setting: NAME=VALUE. Repeatable.")
    ] = None,
    curve_points: Annotated[int, typer.Option(help="Points on the learning curve.")] = 13,
    tensorboard: Annotated[
        Path | None, typer.Option(help="Log the optimality gap to this folder.")
    ] = None,
    trace: Annotated[
        str | None, typer.Option(help=f"Train on this recording: {TRACE_FORMS}.")
    ] = None,
    part: Part = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Train an agent, save it, and measure its optimality gap."""
    if part is not None and trace is None:
        raise InputError(f"--part {part} is a part of a recording; give --trace too")
    recording = None if trace is None else trace_from(trace, part, fields)
    changes = dict(map(_setting, settings or []))
    earlier = None if start is None else _load(start)
    if recording is not None:
        fields = fitted_to(recording, fields, has_problem=earlier is not None)
    problem, notes = problem_from(fields, None if earlier is None else earlier.problem)
    if earlier is not None and earlier.problems:
        raise InputError(
            f"{start} is a run on a list of problems; go on in Python, with "
            "train(run.problems, start=run)"
        )
    import agedist_agents  # loads torch
    from agedist_agents.runs import RUN_FILES

    require_new_files(out, RUN_FILES, overwrite)
    with printing.working():
        run = agedist_agents.train(
            problem,
            agent,
            steps=steps,
            seed=seed,
            settings=changes,
            curve_points=curve_points,
            tensorboard=tensorboard,
            trace=recording,
            start=earlier,
        )
        run.save(out, overwrite=overwrite)
        best = solution_for(problem)
        score = baselines.evaluate(run.policy, problem, solution=best).to_dict()
        replayed = None if recording is None else baselines.replay(run.policy, problem, recording)
    agent_as_set = " ".join([run.agent, *(settings or [])])
    policy = f"{agent_as_set} after {run.steps:,} steps ({run.seconds:.0f} s), saved in {out}"
    record = run.to_dict() | score
    lines = printing.score_lines(policy, score, best.to_dict())
    if recording is not None and replayed is not None:
        record["replay"] = replayed.to_dict()
        lines |= printing.training_replay_lines(recording.to_dict(), record["replay"])
    printing.emit(record, lines, as_json, notes)
