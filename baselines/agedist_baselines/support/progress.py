"""Progress bars for long work. Nothing is drawn outside `show_progress`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from agedist_env.support.kernels import while_compiling

if TYPE_CHECKING:
    from rich.progress import Progress

COMPILING = "Compiling; this happens once after installing"

_display: ContextVar["Progress | None"] = ContextVar("display", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars for long work within a `with` block.

    They go to standard error, and only if that is a terminal. Each is erased when its work ends.

    Example:
        >>> from agedist_baselines import solve
        >>> from agedist_env import Problem
        >>> with show_progress():
        ...     best = solve(Problem(eta=1))
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as display:
        token = _display.set(display)
        compiling = while_compiling.set(lambda: task(COMPILING))
        try:
            yield
        finally:
            while_compiling.reset(compiling)
            _display.reset(token)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """A bar for the length of the block. Call the yielded function with each amount done."""
    display = _display.get()
    if display is None:
        yield lambda amount: None
        return
    bar = display.add_task(description, total=total)
    try:
        yield lambda amount: display.advance(bar, amount)
    finally:
        display.remove_task(bar)
