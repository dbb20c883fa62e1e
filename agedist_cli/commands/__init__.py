"""The commands, one file each. They use `flags`, `recordings` and `printing`.

Each imports torch or matplotlib only once it runs, so that the others start fast.
"""

import typer

from agedist_cli.commands.benchmark import benchmark
from agedist_cli.commands.evaluate import evaluate
from agedist_cli.commands.figures import figures
from agedist_cli.commands.frontier import frontier
from agedist_cli.commands.replay import replay
from agedist_cli.commands.solve import solve
from agedist_cli.commands.train import train

app = typer.Typer(
    help="The age-distortion tradeoff: its exact optimum, and how far a policy is from it.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (solve, evaluate, train, replay, frontier, figures, benchmark):
    app.command()(_command)
