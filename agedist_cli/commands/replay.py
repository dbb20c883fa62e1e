"""`agedist replay`: policies on a recording, beside the hindsight optimum."""

from functools import cache
from typing import Annotated

import typer

import agedist_baselines as baselines
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.replay.replay import Replayer, require_replayable
from agedist_baselines.solving.reference import find_reference
from agedist_cli import printing, tables
from agedist_cli.flags import (
    Fields,
    Json,
    Overwrite,
    PlotFolder,
    ReferenceMemory,
    ReferenceTime,
    Transfer,
    problem_from,
    require_new_files,
    stored_policy,
    with_problem_flags,
)
from agedist_cli.recordings import TRACE_FORMS, Part, fitted_to, trace_from
from agedist_env.laws.dependence import warn_of_dependent_gaps
from agedist_env.observations import Policy

DEFAULT_POLICIES = ["optimal", "freshest"]


@with_problem_flags
def replay(
    fields: Fields,
    trace: Annotated[str, typer.Option(help=f"The recording: {TRACE_FORMS}.")],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            help="Any that evaluate takes, such as a name or a run's folder. Repeatable.",
            show_default=" and ".join(DEFAULT_POLICIES),
        ),
    ] = None,
    part: Part = None,
    seed: Annotated[int, typer.Option(help="For importance that was not recorded.")] = 0,
    transfer: Transfer = False,
    out: PlotFolder = None,
    time_budget: ReferenceTime = None,
    memory_budget: ReferenceMemory = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run policies on a recording, beside the least cost that hindsight allows."""
    from agedist_baselines.plots import replay_plots  # loads matplotlib

    require_new_files(out, replay_plots.REPLAY_FILES, overwrite)
    with printing.working():
        recording = trace_from(trace, part, fields)
        names = policies or DEFAULT_POLICIES
        runs = {name: run for name in names if (run := stored_policy(name))}
        # The first run brings its problem. Without one, the problem is fitted to the recording.
        base = next((run.problem for run in runs.values()), None)
        fields = fitted_to(recording, fields, has_problem=base is not None)
        problem, notes = problem_from(fields, base)
        for name, run in runs.items():
            if not (transfer or getattr(run, "problems", None)):
                require_replayable(f"the run {name}", run.problem, problem)
        replayer = Replayer(problem, recording, seed)
        warn_of_dependent_gaps(recording.correlation)

        @cache
        def solved() -> baselines.Solution:
            return find_reference(problem, time_budget, memory_budget)

        replays = {}
        for name in dict.fromkeys(names):
            policy: Policy
            if name in runs:
                policy = runs[name].policy
            else:
                policy = policy_names.policy_for(name, problem, solved)
            replays[policy_names.full_name(name, policy)] = replayer.replay(policy, transfer)
    was_solved = solved.cache_info().currsize > 0  # only if some policy needed it
    fitted = solved().to_dict() if was_solved else None
    record = replayer.to_dict(replays) | {"fitted": fitted}
    if out:
        replay_plots.save_replays(notes.added_to(record), out, overwrite=overwrite)
    lines = printing.replay_lines(record)
    lines |= printing.files_line(replay_plots.REPLAY_FILES, out, "a table and a plot")
    printing.emit(record, lines, as_json, notes)
    if not as_json:
        tables.print_replays(record)
