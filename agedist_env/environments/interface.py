"""What the single, vector and SB3 environments share: options, spaces, masks and pictures."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from agedist_env.environments.keywords import posed_by
from agedist_env.environments.rendering import Camera
from agedist_env.environments.specs import trace_from
from agedist_env.observations import MASKS, action_masks, encode_one_hot
from agedist_env.problem import FIELDS, Problem
from agedist_env.problem_lists import longest_of, problems_in
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.attributes import require_unchanged
from agedist_env.support.errors import InputError, one_of, show, warn, whole_number
from agedist_env.trace import Trace
from agedist_env.variants import VARIANTS, variant_of
from agedist_env.variants.dynamics import LEVEL, PROBLEM_KEY

OBSERVATIONS = ("levels", "onehot")
MASK_PLACES = ("info", "observation")
RENDER_MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 4}
# Tianshou reads these two keys of an observation; TorchRL takes any.
OBSERVATION_KEY = "obs"
MASK_KEY = "mask"
CONTEXT_KEY = "context"
STEPPED_KEY = "stepped"
DRAWN = -1  # in place of a chosen problem
_CONTEXT_BOUND = 1000  # above the logarithm of any float
_OPTIONS = (
    "problem",
    "problems",
    "context",
    "observation",
    "reward",
    "mask",
    "mask_in",
    "reset_info",
    "receiver_info",
    "render_mode",
    "trace",
)


def info_row(info: dict[str, Array], row: int) -> dict[str, Any]:
    """One environment's share of a batched `info`, with Python's own numbers."""
    return {key: part[row] if part.ndim > 1 else part.item(row) for key, part in info.items()}


def row_of(observations: Any, row: int) -> Any:
    """One environment's share of a batch of observations."""
    if isinstance(observations, dict):
        return {key: part[row] for key, part in observations.items()}
    return observations[row]


def _flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} is {show(given)}; give True or False")
    return bool(given)


class Interface:
    """`count` systems as agents see them. `AgeDistortionEnv` documents the arguments.

    Every environment class offers its own as `env.interface`, for the meter and the SB3 adapter.

    Attributes:
        posed: The one problem, or the list.
        problems: Either of those as a tuple.
        problem: The one with the longest buffer, whose spaces serve all.
        contexts: With `context=True`, a row for each problem.
    """

    own_options: tuple[str, ...] = ()
    """Keywords that the environment class takes itself, for the advice on a misspelt one."""

    def __init__(
        self,
        count: int,
        problem: Problem | str | None = None,
        /,
        *,
        problems: Sequence[Problem | str] | None = None,
        context: bool = False,
        observation: str = "levels",
        reward: str = "cost",
        mask: str = "present",
        mask_in: str | None = None,
        reset_info: bool = False,
        receiver_info: bool = False,
        render_mode: str | None = None,
        trace: Trace | None = None,
        **fields: Any,
    ) -> None:
        trace = None if trace is None else trace_from(trace)
        self.posed = posed_by(problem, problems, fields, trace, (*_OPTIONS, *self.own_options))
        self.problems = problems_in(self.posed)
        self.problem = longest_of(self.posed)
        self._variants = [variant_of(each) for each in self.problems]
        self.variant = variant_of(self.problem)
        self.dynamics = (
            self.variant.dynamics(self.posed, count, reward)
            if trace is None
            else self.variant.require_recorded()(self.problem, count, reward, trace)
        )
        self.mask = one_of("mask", mask, MASKS)
        self.mask_in = None if mask_in is None else one_of("mask_in", mask_in, MASK_PLACES)
        self.reset_info = _flag("reset_info", reset_info)
        self.dynamics.receiver_info = _flag("receiver_info", receiver_info)
        self.contexts = None
        if _flag("context", context):
            self.contexts = np.array([each.context for each in self.problems])
        self.adds_info = self.reset_info or mask_in == "info"
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._camera = Camera(self._variants, self.dynamics) if render_mode == "rgb_array" else None
        self._sizes = self.variant.entry_sizes
        self._one_hot = one_of("observation", observation, OBSERVATIONS) == "onehot"
        self.action_space: spaces.Space[Any] = spaces.Discrete(self.problem.buffer_size)
        self.observation_space = self._observation_space()

    @property
    def num_envs(self) -> int:
        return self.dynamics.count

    def _observation_space(self) -> spaces.Space[Any]:
        space: spaces.Space[Any] = (
            spaces.Box(0, 1, (int(self._sizes.sum()),), np.float32)
            if self._one_hot
            else spaces.MultiDiscrete(self._sizes)
        )
        parts: dict[str, spaces.Space[Any]] = {}
        if self.contexts is not None:
            shape = self.contexts.shape[1:]
            parts[CONTEXT_KEY] = spaces.Box(-_CONTEXT_BOUND, _CONTEXT_BOUND, shape, np.float32)
        if self.mask_in == "observation":
            # TorchRL masks only with booleans, and would read MultiBinary as int8.
            parts[MASK_KEY] = spaces.Box(0, 1, (self.problem.buffer_size,), cast(Any, np.bool_))
        return spaces.Dict(parts | {OBSERVATION_KEY: space}) if parts else space

    def chosen_by(self, options: Mapping[str, Any] | None, known: Collection[str] = ()) -> Ints:
        """The problem that the options of `reset` choose for each system, or `DRAWN`.

        Other options are not refused, since a wrapper passes its own on to the environment.
        """
        options = options or {}
        known = (*known, PROBLEM_KEY) if self.dynamics.is_listed else known
        if ignored := [key for key in options if key not in known]:
            warn(
                f"reset ignores the options {show(ignored)}; to change the problem or another "
                "keyword, make a new environment"
            )
        given = options.get(PROBLEM_KEY) if self.dynamics.is_listed else None
        given = given.tolist() if isinstance(given, np.ndarray) else given
        count = self.dynamics.count
        if not isinstance(given, list | tuple | range):
            return np.full(count, self._index(given))
        if len(given) != count:
            raise InputError(f"reset got {len(given)} problems; give one index, or {count}")
        return np.array([self._index(each) for each in given])

    def _index(self, given: Any) -> int:
        if given is None:
            return DRAWN
        return whole_number("the index of reset's problem", given, 0, len(self.problems) - 1)

    def begin(self, rows: Ints, counters: Sequence[int], chosen: Ints | None = None) -> None:
        """Begin new episodes in `rows`, on the given random streams. `chosen` is by system."""
        if self.dynamics.is_listed:
            # The stream's start also draws the problem. A draw of its own would change all later
            # streams, which now are those of the problem's own environment with the same seed.
            indices = np.array([counter % len(self.problems) for counter in counters], np.int64)
            if chosen is not None:
                indices = np.where(chosen[rows] == DRAWN, indices, chosen[rows])
            self.dynamics.assign(rows, indices)
        self.dynamics.restart(rows, counters)
        if self._camera:
            self._camera.forget(rows)

    def advance(self, actions: Ints) -> Floats:
        """Apply checked actions, and return the outcome with a column for each system."""
        return (self._camera or self.dynamics).step(actions)

    def observe(self) -> Any:
        """The batch of observations: an array, or a dictionary of arrays."""
        levels = self.dynamics.observe()
        shown = encode_one_hot(levels, self._sizes) if self._one_hot else levels
        if self.contexts is None and self.mask_in != "observation":
            return shown
        parts = {}
        if self.contexts is not None:
            parts[CONTEXT_KEY] = self.contexts.take(self.dynamics.running, 0)
        if self.mask_in == "observation":
            parts[MASK_KEY] = self._masks_of(levels)
        parts[OBSERVATION_KEY] = shown
        return parts

    def observe_only(self, index: int) -> Any:
        """The observation of the only system, which runs this problem; quicker than `observe`."""
        if self._one_hot or self.mask_in == "observation":
            return row_of(self.observe(), 0)
        levels = self.dynamics.observe()[0]
        if self.contexts is None:
            return levels
        return {CONTEXT_KEY: self.contexts[index].copy(), OBSERVATION_KEY: levels}

    def added_info(self, stepped: Bools) -> dict[str, Array]:
        """What the options add to `info`, after a step of some systems and a reset of the rest."""
        info: dict[str, Array] = {STEPPED_KEY: stepped} if self.reset_info else {}
        if self.mask_in == "info":
            info["action_mask"] = self.masks().astype(np.int8)
        return info

    def info_at_reset(self) -> dict[str, Array]:
        """The `info` of systems that have just been reset."""
        count = self.dynamics.count
        zeros = self.dynamics.info(np.zeros((LEVEL + 1, count))) if self.reset_info else {}
        if self.dynamics.is_listed:
            zeros[PROBLEM_KEY] = self.dynamics.running.copy()
        return zeros | self.added_info(np.zeros(count, bool))

    def masks(self) -> Bools:
        """Which actions are open, with a row for each system."""
        return self._masks_of(self.dynamics.observe())

    def _masks_of(self, levels: Ints) -> Bools:
        if self.mask == "present" or not self.dynamics.is_listed:
            return action_masks(levels, self.problem, self.mask)
        limits = self._useful_limits.take(self.dynamics.running, 0)
        allowed = self.variant.useful(self.variant.buffers(levels), limits)
        allowed[:, 0] = True
        return allowed

    @cached_property
    def _useful_limits(self) -> Ints:
        return np.array([variant.useful_limits for variant in self._variants])

    def render(self) -> list[Any]:
        """A frame for each system, or None for each without a render mode."""
        if self._camera:
            return self._camera.frames()
        if self.render_mode == "ansi":
            rows = zip(self.dynamics.running, self.dynamics.observe(), strict=True)
            return [self._variants[index].as_text(levels) + "\n" for index, levels in rows]
        return [None] * self.dynamics.count


class FixedKeywords:
    """For the environment classes, which run as their `interface` was built, whatever is assigned.

    An attribute that reports a keyword cannot be changed. Assigning any other keyword gets a
    warning, except in a user's subclass, which may have its own use for the name.
    """

    interface: Interface
    _reported: tuple[str, ...] = ("problem", "problems", "mask", "render_mode")
    _keywords = frozenset((*_OPTIONS, *FIELDS, "max_episode_steps")).union(
        *(kind.own_keywords for kind in VARIANTS.values())
    )

    def _report_keywords(self) -> None:
        """An environment over a list has no `problem`, which could be taken for the only one."""
        if not self.interface.dynamics.is_listed:
            self.problem = self.interface.problem
        self.problems = self.interface.problems
        self.mask = self.interface.mask
        self.render_mode = self.interface.render_mode

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._reported:
            self._warn_if_keyword(name)
        elif "interface" in vars(self):
            require_unchanged(self, name, getattr(self.interface, name), value)
        super().__setattr__(name, value)

    def _warn_if_keyword(self, name: str) -> None:
        if name in self._keywords and type(self).__module__.startswith("agedist_"):
            warn(f"setting {name} changes nothing; make a new environment with that keyword")
