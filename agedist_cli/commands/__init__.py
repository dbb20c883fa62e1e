"""The commands, one file each. They use `scoring`, `recordings`, `flags`, `tables` and `printing`.

Each imports torch or matplotlib only once it runs, so that the others start fast.
"""

from typing import Annotated

import typer

from agedist_cli.commands.benchmark import benchmark
from agedist_cli.commands.compare import compare
from agedist_cli.commands.evaluate import evaluate
from agedist_cli.commands.explain import explain
from agedist_cli.commands.figures import figures
from agedist_cli.commands.frontier import frontier
from agedist_cli.commands.replay import replay
from agedist_cli.commands.solve import solve
from agedist_cli.commands.train import train
from agedist_env.support.version import VERSION

app = typer.Typer(
    help="The age-distortion tradeoff: its exact optimum, and how far a policy is from it.",
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"agedist {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """The flags that come before a command."""


for _command in (solve, evaluate, explain, train, replay, frontier, figures, benchmark, compare):
    app.command()(_command)
