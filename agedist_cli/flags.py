"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, cast

import typer

from agedist_baselines import Solution
from agedist_baselines.scoring import policy_names
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support import files
from agedist_cli.printing import ProblemNotes
from agedist_env import InputError, Problem
from agedist_env.measured import read_fields
from agedist_env.named_problems import NAMED_PROBLEMS, TRANSFER_PROBLEMS

if TYPE_CHECKING:
    from agedist_agents import Run

Fields = dict[str, Any]
"""The problem flags that were given, by the names of their fields."""
Transfer = Annotated[
    bool,
    typer.Option(
        "--transfer",
        help="Let the policy be one for another problem. It keeps its own buffer.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
PlotFolder = Annotated[
    Path | None,
    typer.Option(
        help="The folder for the figures and their plot.", show_default="none; print only"
    ),
]
TimeBudget = Annotated[float, typer.Option(help="Seconds of work before settling for bounds.")]
MemoryBudget = Annotated[float, typer.Option(help="Gigabytes before settling for bounds.")]
# For a reference. Giving either one solves a named problem anew.
_OR_SHIPPED = "or a named problem's own reference"
ReferenceTime = Annotated[
    float | None,
    typer.Option(
        help="Seconds of work on J* before settling for bounds.", show_default=f"20, {_OR_SHIPPED}"
    ),
]
ReferenceMemory = Annotated[
    float | None,
    typer.Option(
        help="Gigabytes for J* before settling for bounds.", show_default=f"2, {_OR_SHIPPED}"
    ),
]


class _Flag(NamedTuple):
    """A flag that describes the problem. Its value is None unless it is given."""

    kind: type
    help: str
    shown_default: str = ""


_PROBLEM_FLAGS = {
    "problem": _Flag(
        str,
        "A named problem, which other flags may change: "
        + ", ".join(name for name in NAMED_PROBLEMS if name not in TRANSFER_PROBLEMS)
        + ", or one of the transfer suite, such as inside1.",
    ),
    "values": _Flag(str, "Importance levels.", "1,20"),
    "probs": _Flag(str, "Their probabilities.", "0.7,0.3"),
    "transition": _Flag(str, "Markov importance, rows parted by ';' or '/': 0.9,0.1/0.3,0.7."),
    "importance": _Flag(str, "Measured importance, one for each slot: PATH or PATH#COLUMN."),
    "levels": _Flag(int, "How many levels to fit to --importance.", "2"),
    "markov": _Flag(bool, "Fit a Markov chain to --importance."),
    "gaps": _Flag(
        str,
        "The law of the interspeaking time: geometric:P, fixed:Z, uniform:A,B, poisson:L, "
        "binomial:N,P, gilbert:P,R,H or pmf:1=0.5,4=0.5. "
        "From measurements: file:PATH for interspeaking times, "
        "times:PATH#COLUMN@SLOT, received:PATH or lost:PATH.",
        "geometric:0.2",
    ),
    "eta": _Flag(float, "The price of one slot of age.", "0.25"),
    "K": _Flag(int, "In place of --eta: the smallest eta whose full buffer is K."),
    "buffer_size": _Flag(int, "Slots remembered. A shorter buffer truncates the problem.", "full"),
    "variant": _Flag(str, "packet, headerless, erasure or sporadic.", "packet"),
    "bits": _Flag(int, "Headerless packets of this many bits."),
    "codewords": _Flag(int, "Headerless packets from a Tunstall dictionary of this size."),
}


def _numbers(flag: str, text: str) -> list[float]:
    """The numbers in the value of a flag."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{flag} holds {text!r}; write numbers parted by commas") from None


def _parsed_fields(given: Fields) -> Fields:
    """The flags that were given, with their lists of numbers parsed."""
    fields = {name: value for name, value in given.items() if value is not None}
    for name in fields.keys() & {"values", "probs"}:
        fields[name] = _numbers(name, fields[name])
    if "transition" in fields:
        rows = fields["transition"].replace("/", ";").split(";")
        fields["transition"] = [_numbers("transition", row) for row in rows]
    return fields


def problem_from(fields: Fields, base: Problem | None = None) -> tuple[Problem, ProblemNotes]:
    """The problem that the flags describe, as changes to `--problem` or else to `base`."""
    if "problem" in fields:
        base = Problem.named(fields["problem"])
    rest, source = read_fields({k: v for k, v in fields.items() if k not in ("K", "problem")})
    build = Problem if base is None else base.replace
    problem = with_size(rest, fields["K"], build) if "K" in fields else build(**rest)
    return problem, ProblemNotes(problem.mean_gap, source)


def require_new_files(folder: Path | None, names: Sequence[str], overwrite: bool) -> None:
    """Before any work is done, refuse an `--out` folder in which these files cannot be written."""
    if folder is not None:
        files.require_new([folder / name for name in names], overwrite)


def stored_policy(policy: str) -> "Run | Solution | None":
    """The run or the solution that a `--policy` names, or None for another usable name."""
    if policy not in policy_names.BUILT_IN and (Path(policy).exists() or "/" in policy):
        if Path(policy).is_file() and policy.endswith(".npz"):
            return Solution.load(policy)
        from agedist_agents import Run  # loads torch

        return Run.load(policy)
    policy_names.parse_policy(policy)  # refuses an unknown name before any work is done
    return None


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the problem flags. Its first parameter gets those given, as `Fields`.

    typer finds a command's flags in its signature, so the wrapper is given one that lists them.
    """

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        given = {name: options.pop(name.lower()) for name in _PROBLEM_FLAGS}
        command(_parsed_fields(given), **options)

    keyword = inspect.Parameter.KEYWORD_ONLY
    _, *own_parameters = inspect.signature(command).parameters.values()
    parameters = [parameter.replace(kind=keyword) for parameter in own_parameters]
    for name, flag in _PROBLEM_FLAGS.items():
        option = typer.Option(
            "--" + name.replace("_", "-"),
            help=flag.help,
            show_default=flag.shown_default or False,
            rich_help_panel="Problem",
        )
        annotation = cast(Any, Annotated)[flag.kind | None, option]
        parameters.append(
            inspect.Parameter(name.lower(), keyword, default=None, annotation=annotation)
        )
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
