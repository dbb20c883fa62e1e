"""The entry point, and how errors and interrupts leave it.

Only light modules are imported here, since an interrupt cannot be handled until `main` runs.
"""

import _thread
import contextlib
import io
import itertools
import os
import signal
import sys
import time
import warnings
from types import FrameType
from typing import Any, NoReturn

# Exit statuses
BAD_INPUT = 2
INTERRUPTED = 130

_INTERRUPTED_MESSAGE = "interrupted; finished results are kept"
_STDERR = 2  # its file descriptor
_SHOW_CURSOR = "\x1b[?25h"  # a progress bar may have hidden it
_RETRY_SECONDS = 0.02  # too short to notice, and long enough to leave the code that was running


class _Interrupts:
    """Makes sure that Ctrl-C ends the program.

    An import may turn `KeyboardInterrupt` into another error, swallow it or crash, so there the
    process ends at once; all that we write survives that. One that Python drops, as it does in a
    finalizer, is raised anew.
    """

    def __init__(self) -> None:
        self.seen = False
        self._other_hook = sys.unraisablehook

    def on_signal(self, _: int, frame: FrameType | None) -> None:
        self.seen = True
        if _importing(frame):
            with contextlib.suppress(OSError):
                cursor = _SHOW_CURSOR if os.isatty(_STDERR) else ""
                os.write(_STDERR, f"{cursor}{_INTERRUPTED_MESSAGE}\n".encode())
            os._exit(INTERRUPTED)
        raise KeyboardInterrupt

    def on_dropped(self, dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            _thread.start_new_thread(self._retry, ())
        else:
            self._other_hook(dropped)

    def _retry(self) -> None:
        time.sleep(_RETRY_SECONDS)
        if sys.platform == "win32":
            _thread.interrupt_main()
        else:
            os.kill(os.getpid(), signal.SIGINT)  # this also ends a wait


def _importing(frame: FrameType | None) -> bool:
    """Whether this frame, or any that called it, is importing a module."""
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _fail(message: object) -> int:
    """Print an error on one line, and return the exit status."""
    print("error:", *str(message).split(), file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print("warning:", *str(message).split(), file=sys.stderr)


def _usage_message(error: Any, words: list[str]) -> str:
    """typer's message, with the value that it leaves out."""
    flags = getattr(getattr(error, "param", None), "opts", ())
    parts = [part for word in words for part in word.split("=", 1)]
    values = [value for flag, value in itertools.pairwise(parts) if flag in flags]
    given = f" (got {values[-1]!r})" if values else ""
    return f"{error.format_message().rstrip('.')}{given}; see agedist --help"


def _run(words: list[str]) -> int:
    """Run the command that these words give, and return its exit status."""
    from agedist_baselines import BudgetError
    from agedist_cli.commands import app
    from agedist_cli.recordings import printing_readings
    from agedist_env import InputError

    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit the locale's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.path.append(os.getcwd())  # noqa: PTH109 (pathlib is slow to import); for module:callable
    try:
        with warnings.catch_warnings(), printing_readings():
            warnings.showwarning = _show_warning
            return app(words or ["--help"], prog_name="agedist", standalone_mode=False) or 0
    except (InputError, BudgetError) as error:
        return _fail(error)
    except MemoryError as error:
        return _fail(f"memory ran out; lower the sizes that you asked for. {error}")
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors have no public class
            raise
        return _fail(_usage_message(error, words))


def _run_as_program() -> int:
    """`_run`, for a process that is ours from its start to its end."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job
        return _run(sys.argv[1:])
    interrupts = _Interrupts()
    try:
        try:
            sys.unraisablehook = interrupts.on_dropped
            signal.signal(signal.SIGINT, interrupts.on_signal)
            status = _run(sys.argv[1:])
            with contextlib.suppress(OSError):  # a closed pipe is reported at exit
                sys.stdout.flush()
        finally:  # nothing is left to tidy, and Python's shutdown would print a traceback
            signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    except BaseException:  # a library may have made another error of the interrupt
        if not interrupts.seen:
            raise
    return INTERRUPTED if interrupts.seen else status


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run the command. Bad input exits with status 2 and one line on standard error."""
    try:
        status = _run_as_program() if arguments is None else _run(arguments)
    except KeyboardInterrupt:
        status = INTERRUPTED
    if status == INTERRUPTED:
        print(_INTERRUPTED_MESSAGE, file=sys.stderr)
    sys.exit(status)
