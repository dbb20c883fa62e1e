"""Noticing a network whose training has diverged.

The argmax of NaN is action 0, which is valid. So such a network would pass for the policy that
always sends the freshest packet, and get that policy's score.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from agedist_env import InputError
from agedist_env.support.errors import warn

TRAIN_AGAIN = "go back to an earlier checkpoint, or train it anew with a lower learning rate"


class DivergedError(InputError):
    """Training has left weights, or outputs, that stand for no policy."""


@contextmanager
def last_output(register_hook: Callable[..., Any]) -> Iterator[list[Any]]:
    """A list that holds the last tensor which a torch forward hook saw in this thread, if any."""
    import torch  # whoever has a module has loaded it

    seen: list[Any] = []
    thread = threading.get_ident()

    def note(module: Any, inputs: Any, output: Any) -> None:
        if torch.compiler.is_compiling() or threading.get_ident() != thread:
            return
        if isinstance(output, torch.Tensor) and output.is_floating_point():
            seen[:] = [output.detach().clone()]  # the caller may go on to mask it in place

    with register_hook(note):
        yield seen


def unusable_score(scores: Any) -> float | None:
    """The highest score of a tensor's first row that has no best action, or None if all have one.

    A score of −inf is a mask, so long as some action is left.
    """
    best = scores.amax(-1)  # NaN, if any of the row is
    unusable = best[~best.isfinite()]
    return float(unusable[0]) if len(unusable) else None


@contextmanager
def warning_of_divergence() -> Iterator[None]:
    """Warn if the last torch module to run in this block gave no usable scores.

    It is only a warning, since we cannot see what a user's function does with them.
    """
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    hook_all = torch.nn.modules.module.register_module_forward_hook
    with last_output(hook_all) as seen, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*torch.compile.* global hooks")  # ours may fire twice
        yield
    if seen and seen[0].numel() and (score := unusable_score(seen[0].reshape(1, -1))) is not None:
        warn(
            f"the policy's torch network gives {score}, so its training has probably diverged and "
            f"its actions mean nothing; {TRAIN_AGAIN}"
        )
