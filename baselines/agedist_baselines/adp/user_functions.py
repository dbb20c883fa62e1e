"""The forms in which a user may give a value function or features, and calling them safely."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from agedist_baselines.support.divergence import TRAIN_AGAIN
from agedist_env import InputError
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import show

Worth = Callable[..., Any]
"""W: from a batch of n kept buffers, laid out like observations, to n values."""

Features = Callable[[Ints], Any]
"""From a batch of n kept buffers to an (n, d) array."""


class PerPacket:
    """A value function, or features, given as a sum over the packets that are kept.

    The toolkit needs W of everything that an action could keep. A plain W must be called on each
    of those buffers, which costs K² for one buffer of K packets. This form gives them all at once.

    Args:
        function: A function or a torch module. It gets a batch of kept buffers, and returns what
            each entry adds: shape (n, K) for a value function, or (n, K, d) for features. What a
            packet adds may depend on that packet and on newer ones, but not on older ones. What it
            returns for entries without a packet is ignored. The input of a sporadic problem has the
            silence as column K + 1, and the output does not.

    Raises:
        InputError: If `function` is not callable.

    Example:
        Each important packet is worth 1 less than the one that arrived after it.

        >>> worth = adp.PerPacket(lambda kept: (kept == 2) * (4 - (kept == 2).cumsum(axis=1)))
        >>> worth(np.array([[2, 1, 2, 0], [1, 2, 0, 0]]))
        array([5., 3.])
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function: Callable[..., Any] = require_callable("function", function)

    def __call__(self, kept: Any, **keywords: Any) -> Floats:
        """The sum over each buffer's packets.

        Args:
            kept: A batch of n kept buffers.
            **keywords: Passed on to the function, such as `waited`.

        Returns:
            Shape (n,) for a value function, or (n, d) for features.
        """
        buffers = np.asarray(kept)
        terms = call(self.function, buffers, **keywords)
        if terms.ndim not in (2, 3):
            raise InputError(
                f"a PerPacket function gave shape {terms.shape}; give (n, K) or (n, K, d)"
            )
        terms[buffers[:, : terms.shape[1]] == 0] = 0
        return np.asarray(terms.sum(axis=1))


def require_callable(name: str, function: Any) -> Any:
    """`function`, if it can be called."""
    if not callable(function):
        raise InputError(f"{name} is {show(function)}; give a function or a torch module")
    return function


def takes_waited(function: Any) -> bool:
    """Whether a value function has the parameter `waited`, the slots since it last spoke."""
    try:
        return "waited" in inspect.signature(getattr(function, "forward", function)).parameters
    except (TypeError, ValueError):  # compiled code may have no signature to show
        return False


def call(function: Callable[..., Any], kept: Ints, **keywords: Ints) -> Floats:
    """What a function or a torch module gives for `kept`, as a new array of floats."""
    torch = sys.modules.get("torch")  # a user who has a module has imported torch
    if torch is None:
        answer = function(kept.copy(), **keywords)
    else:
        with torch.no_grad():
            if isinstance(function, torch.nn.Module):
                answer = _call_module(torch, function, kept, keywords)
            else:
                answer = function(kept.copy(), **keywords)
        if isinstance(answer, torch.Tensor):
            answer = answer.detach().cpu().double().numpy()
    try:
        return np.array(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{show(function)} gave {show(answer)}; give an array of numbers"
        ) from None


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Switch off dropout and batch statistics, which would make W no function of the buffer."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        yield
    finally:
        for part, training in modes:
            part.training = training


def _call_module(torch: Any, module: Any, kept: Ints, keywords: dict[str, Ints]) -> Any:
    """Give the module integer tensors, as an embedding needs; else floats; else the arrays."""
    weight = next(module.parameters(), torch.zeros(0))
    conversions: list[Callable[[Ints], Any]] = [
        lambda array: torch.tensor(array, device=weight.device),
        lambda array: torch.tensor(array, device=weight.device, dtype=weight.dtype),
        np.copy,
    ]
    errors = []
    with _evaluating(module):
        for convert in conversions:
            try:
                return module(convert(kept), **{k: convert(v) for k, v in keywords.items()})
            except (RuntimeError, TypeError, AttributeError) as error:
                errors.append(error)
    errors[0].add_note(f"That was with integer input. With floats it failed too: {errors[1]}")
    raise errors[0]


def require_shape(name: str, answer: Floats, shape: tuple[int, ...], has_features: bool) -> Floats:
    """`answer` if it has `shape`, and with `has_features` one more axis of any length.

    A network's last axis of length 1 is dropped from values.
    """
    if not has_features and answer.shape == (*shape, 1):
        answer = answer[..., 0]
    if answer.shape[: len(shape)] != shape or answer.ndim != len(shape) + has_features:
        wanted = f"({', '.join(map(str, shape))}, d)" if has_features else str(shape)
        raise InputError(f"{name} gave shape {answer.shape} for n = {shape[0]}; give {wanted}")
    return answer


def require_finite(name: str, answer: Floats) -> Floats:
    """`answer`, if it holds no NaN and no infinity."""
    if not np.isfinite(answer).all():
        raise InputError(
            f"{name} gave {answer[~np.isfinite(answer)][0]}; give finite numbers. "
            f"If it was trained, its training diverged: {TRAIN_AGAIN}"
        )
    return answer
