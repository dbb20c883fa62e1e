"""Progress bars for long work. Nothing is drawn outside `show_progress`."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from agedist_env.support.kernels import while_compiling

COMPILING = "Compiling; this happens once after installing"

_display: ContextVar[Any] = ContextVar("display", default=None)


class _NotebookBars:
    """The part of rich's `Progress` that `task` uses, for a notebook. rich would need widgets."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._tasks: dict[int, tuple[str, float | None]] = {}
        self._done: dict[int, float] = {}
        self._shown = ""
        self._output: Any = None

    def add_task(self, description: str, total: float | None) -> int:
        number = next(self._numbers)
        self._tasks[number] = description, total
        self._done[number] = 0
        self._draw()
        return number

    def advance(self, number: int, amount: float) -> None:
        self._done[number] += amount
        self._draw()

    def remove_task(self, number: int) -> None:
        del self._tasks[number], self._done[number]
        self._draw()

    def _draw(self) -> None:
        text = "\n".join(
            f"{description}: {min(self._done[number] / total, 1):.0%}" if total else description
            for number, (description, total) in self._tasks.items()
        )
        if text != self._shown:
            self._shown = text
            content = {"text/plain": text}
            if self._output is None:
                display = sys.modules["IPython.display"].display
                self._output = display(content, raw=True, display_id=True)
            else:
                self._output.update(content, raw=True)


def _bars() -> AbstractContextManager[Any]:
    """Gives what draws the bars here, or None if nothing can."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        return nullcontext(_NotebookBars())
    if not console.is_terminal:
        return nullcontext()
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    return progress.Progress(*columns, console=console, transient=True)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars for long work within a `with` block.

    They go to standard error, and only if that is a terminal. A notebook gets a line with a
    percentage for each. Each is erased when its work ends.

    Example:
        >>> from agedist_baselines import solve
        >>> from agedist_env import Problem
        >>> with show_progress():
        ...     best = solve(Problem(eta=1))
    """
    with _bars() as display:
        token = _display.set(display)
        compiling = while_compiling.set(lambda: task(COMPILING))
        try:
            yield
        finally:
            while_compiling.reset(compiling)
            _display.reset(token)


@contextmanager
def unshown() -> Iterator[None]:
    """Draw no new bars within this block, whose steps are too many and too short to follow."""
    token = _display.set(None)
    try:
        yield
    finally:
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
