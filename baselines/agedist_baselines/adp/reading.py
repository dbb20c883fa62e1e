"""Reading a user's W on many buffers, in whichever form it was given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agedist_baselines.adp.prefixes import (
    Prefixes,
    batches,
    running_maximum,
    with_width,
)
from agedist_baselines.adp.user_functions import (
    PerPacket,
    Worth,
    call,
    require_callable,
    require_finite,
    require_shape,
    takes_waited,
)
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats, Ints

_NAME = "the value function"
_CHECKED_WINDOWS = 16
_REPEATED = 1e-6  # the same batch differs by this share only if its sums run in another order
_SINGLE_PRECISION = 1e-4  # answers that differ by less than this share of the largest are the same


def per_packet_function(function: Any) -> Callable[..., Any] | None:
    """What gives the terms of a W or of features that are a sum over packets; else None.

    Our own fits have it as `_per_packet`.
    """
    if isinstance(function, PerPacket):
        return function.function
    return getattr(function, "_per_packet", None)


def packet_terms(
    name: str,
    function: Callable[..., Any],
    problem: Problem,
    windows: Ints,
    width: int,
    *,
    has_features: bool = False,
    **keywords: Ints,
) -> Floats:
    """What each entry of `windows` adds, by a per-packet `function` that takes `width` entries."""
    size = problem.buffer_size
    terms = call(function, with_width(problem, windows, width), **keywords)
    terms = require_shape(name, terms, (len(windows), width), has_features)[:, :size]
    terms[windows[:, :size] == 0] = 0
    return require_finite(name, terms)


def require_only_newer_packets(
    name: str, terms_of: Callable[[Ints], Floats], problem: Problem, windows: Ints
) -> None:
    """Refuse per-packet terms that change when older packets are dropped, on these windows."""
    some = windows[:: max(1, len(windows) // _CHECKED_WINDOWS)]
    lengths = np.linspace(1, problem.buffer_size, len(some) + 1)[:-1].astype(np.int64)
    whole = terms_of(some)
    cut = terms_of(Prefixes.of_length(problem, some, lengths).buffers())
    remaining = np.arange(problem.buffer_size) < lengths[:, None]
    if np.abs(whole - cut)[remaining].max() > _SINGLE_PRECISION * np.abs(whole).max():
        raise InputError(
            f"{name} is a PerPacket, and what a packet adds changes when older packets are "
            "dropped; let entry i depend only on entries 0 to i, or give it without PerPacket"
        )


class ValueReader:
    """A user's W, and the values that it implies, on prefixes of windows.

    Only differences between actions matter to a policy. So `keeping` and `speaking` measure from
    the value of keeping nothing, and a constant in W has no effect on them.

    Attributes:
        problem: The problem of the windows, whose buffer may be shorter than W's input.
        reads_waited: Whether W also depends on the slots since the last speaking time.
        forecasts: By the freshest entry, a part of W(kept) − W(nothing) that belongs to no action
            and is taken off. It is all zeros until somebody sets it.
        clips: Whether `keeping` is held between 0 and the value of the packets kept, over μ. The
            optimal W lies there, so that takes no buffer's value further from the truth.
        largest_drop: The furthest that a possible next value has been below the expected one, in
            any backup so far.
    """

    def __init__(self, problem: Problem, worth: Worth, width: int | None = None) -> None:
        """W is called on buffers of `width` entries, which is by default the problem's."""
        self.problem = problem
        self._per_packet = per_packet_function(require_callable("worth", worth))
        self._function = self._per_packet or worth
        self._width = width or problem.buffer_size
        self.reads_waited = takes_waited(self._function)
        self.forecasts = np.zeros(len(problem.values) + 1)
        self.clips = False
        self.largest_drop = 0.0

    def check(self, windows: Ints) -> None:
        """Try W on these windows, and refuse a per-packet one that reads older packets."""
        if self._per_packet:
            require_only_newer_packets(_NAME, self._terms, self.problem, windows)

    def require_function(self, windows: Ints) -> None:
        """Refuse a W whose value for a buffer is random, or depends on the rest of its batch."""
        lengths = 1 + np.arange(len(windows)) % self.problem.buffer_size

        def values_of(rows: Ints) -> Floats:
            return self.as_given(Prefixes.of_length(self.problem, windows[rows], lengths[rows]))

        every = np.arange(len(windows))
        values = values_of(every)
        largest = np.abs(values).max()
        if np.abs(values_of(every) - values).max() > _REPEATED * largest:
            raise InputError(
                f"{_NAME} gives other values when it is asked again, and the bound needs one for "
                "each buffer; switch off its noise or dropout, as with model.eval()"
            )
        few = every[::-7]
        if np.abs(values_of(few) - values[few]).max() > _SINGLE_PRECISION * largest:
            raise InputError(
                f"what {_NAME} gives for a buffer depends on the other rows of its batch; work "
                "along axis 1, and switch off batch statistics, as with model.eval()"
            )

    def _keywords(self, waited: Ints | None, count: int) -> dict[str, Ints]:
        if not self.reads_waited:
            return {}
        return {"waited": np.zeros(count, np.int64) if waited is None else waited}

    def _terms(self, windows: Ints, waited: Ints | None = None) -> Floats:
        keywords = self._keywords(waited, len(windows))
        return packet_terms(
            _NAME,
            self._function,
            self.problem,
            windows,
            self._width,
            has_features=False,
            **keywords,
        )

    def _sums_of_terms(self, kept: Prefixes, waited: Ints | None) -> Floats:
        sums = np.zeros((len(kept.windows), self.problem.buffer_size + 1))
        for part in batches(len(sums), self._width):
            terms = self._terms(kept.windows[part], None if waited is None else waited[part])
            np.cumsum(terms, axis=1, out=sums[part, 1:])
        return sums[kept.rows, kept.lengths]

    def _whole_values(self, kept: Prefixes, waited: Ints | None) -> Floats:
        _, first, copies = np.unique(kept.keys, return_index=True, return_inverse=True)
        values = np.empty(len(first))
        for part in batches(len(first), self._width):
            some = kept.take(first[part])
            buffers = with_width(self.problem, some.buffers(), self._width)
            keywords = self._keywords(None if waited is None else waited[some.rows], len(buffers))
            answer = call(self._function, buffers, **keywords)
            values[part] = require_shape(_NAME, answer, (len(buffers),), has_features=False)
        return require_finite(_NAME, values)[copies]

    def as_given(self, kept: Prefixes, waited: Ints | None = None) -> Floats:
        """W of each buffer. `waited` has a number for each window, and is by default 0."""
        if self._per_packet:
            return self._sums_of_terms(kept, waited)
        return self._whole_values(kept, waited)

    def keeping(self, kept: Prefixes, waited: Ints | None = None) -> Floats:
        """W of each buffer, less W of keeping nothing."""
        values = kept.less_empty(self.as_given(kept.plus_empty(), waited))
        freshest = kept.windows[kept.rows, 0]
        values -= self.forecasts[freshest] * (kept.lengths > 0)
        return np.clip(values, 0.0, kept.importance()) if self.clips else values

    def note_outcomes(self, expected: Floats, lowest: Floats) -> None:
        """A backup has found these expected and lowest next values of some buffers."""
        self.largest_drop = float((expected - lowest).max(initial=self.largest_drop))

    def speaking(self, held: Prefixes) -> Floats:
        """f of each buffer: the best reward plus `keeping`, for a sender who speaks now."""
        actions = Prefixes.kept_by_useful_actions(self.problem, held.windows)
        return best_of(actions, self.keeping(actions), held)

    def speaking_and_keeping(self, held: Prefixes, waited: Ints) -> tuple[Floats, Floats]:
        """`speaking(held)` and `keeping(held, waited)`, which mostly need W of the same buffers."""
        if self.reads_waited:
            return self.speaking(held), self.keeping(held, waited)
        actions = Prefixes.kept_by_useful_actions(self.problem, held.windows)
        of_actions, of_held = np.split(self.keeping(actions.plus(held)), [len(actions.rows)])
        return best_of(actions, of_actions, held), of_held


def best_of(actions: Prefixes, kept_values: Floats, held: Prefixes) -> Floats:
    """For each of `held`, the best reward plus kept value among the `actions` that it allows."""
    best = actions.rewards() + kept_values
    running_maximum(actions.lengths, best)
    oldest_action = np.searchsorted(actions.keys, held.keys) - 1
    return np.where(held.lengths > 0, best[oldest_action], 0.0)  # an empty buffer idles
