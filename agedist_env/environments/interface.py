"""What the single, vector and SB3 environments share: options, spaces, masks and pictures."""

from collections.abc import Collection, Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from agedist_env.environments.keywords import problem_for
from agedist_env.environments.rendering import Camera
from agedist_env.environments.specs import trace_from
from agedist_env.observations import MASKS, action_masks, encode_one_hot
from agedist_env.problem import FIELDS, Problem
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.attributes import require_unchanged
from agedist_env.support.errors import InputError, one_of, show, warn
from agedist_env.trace import Trace
from agedist_env.variants import VARIANTS, variant_of
from agedist_env.variants.dynamics import DETAIL

OBSERVATIONS = ("levels", "onehot")
MASK_PLACES = ("info", "observation")
RENDER_MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 4}
# Tianshou reads these two keys of an observation; TorchRL takes any.
OBSERVATION_KEY = "obs"
MASK_KEY = "mask"
STEPPED_KEY = "stepped"
_OPTIONS = (
    "problem",
    "observation",
    "reward",
    "mask",
    "mask_in",
    "reset_info",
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


def warn_of_reset_options(options: Collection[str] | None, known: Collection[str] = ()) -> None:
    """They are not refused, since a wrapper passes its own options on to the environment."""
    if ignored := [key for key in options or () if key not in known]:
        warn(
            f"reset ignores the options {show(ignored)}; to change the problem or another "
            "keyword, make a new environment"
        )


class Interface:
    """`count` systems as agents see them. `AgeDistortionEnv` documents the arguments.

    Every environment class offers its own as `env.interface`, for the meter and the SB3 adapter.
    """

    own_options: tuple[str, ...] = ()
    """Keywords that the environment class takes itself, for the advice on a misspelt one."""

    def __init__(
        self,
        count: int,
        problem: Problem | str | None = None,
        /,
        *,
        observation: str = "levels",
        reward: str = "cost",
        mask: str = "present",
        mask_in: str | None = None,
        reset_info: bool = False,
        render_mode: str | None = None,
        trace: Trace | None = None,
        **fields: Any,
    ) -> None:
        trace = None if trace is None else trace_from(trace)
        self.problem = problem_for(problem, fields, trace, (*_OPTIONS, *self.own_options))
        self.variant = variant_of(self.problem)
        self.dynamics = (
            self.variant.dynamics(self.problem, count, reward)
            if trace is None
            else self.variant.require_recorded()(self.problem, count, reward, trace)
        )
        self.mask = one_of("mask", mask, MASKS)
        self.mask_in = None if mask_in is None else one_of("mask_in", mask_in, MASK_PLACES)
        if not isinstance(reset_info, bool | np.bool_):
            raise InputError(f"reset_info is {show(reset_info)}; give True or False")
        self.reset_info = bool(reset_info)
        self.adds_info = self.reset_info or mask_in == "info"
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._camera = Camera(self.variant, self.dynamics) if render_mode == "rgb_array" else None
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
        if self.mask_in != "observation":
            return space
        # TorchRL masks only with booleans, and would read MultiBinary as int8.
        masks = spaces.Box(0, 1, (self.problem.buffer_size,), cast(Any, np.bool_))
        return spaces.Dict({MASK_KEY: masks, OBSERVATION_KEY: space})

    def begin(self, rows: Sequence[int] | Ints, counters: Sequence[int]) -> None:
        """Begin new episodes in `rows`, on the given random streams."""
        self.dynamics.restart(rows, counters)
        if self._camera:
            self._camera.forget(rows)

    def advance(self, actions: Ints) -> Floats:
        """Apply checked actions, and return the outcome with a column for each system."""
        return (self._camera or self.dynamics).step(actions)

    def observe(self) -> Any:
        """The batch of observations: an array, or a dictionary of two."""
        levels = self.dynamics.observe()
        shown = encode_one_hot(levels, self._sizes) if self._one_hot else levels
        if self.mask_in != "observation":
            return shown
        return {MASK_KEY: action_masks(levels, self.problem, self.mask), OBSERVATION_KEY: shown}

    def added_info(self, stepped: Bools) -> dict[str, Array]:
        """What the options add to `info`, after a step of some systems and a reset of the rest."""
        info: dict[str, Array] = {STEPPED_KEY: stepped} if self.reset_info else {}
        if self.mask_in == "info":
            info["action_mask"] = self.masks().astype(np.int8)
        return info

    def info_at_reset(self) -> dict[str, Array]:
        """The `info` of systems that have just been reset."""
        count = self.dynamics.count
        zeros = self.dynamics.info(np.zeros((DETAIL + 1, count))) if self.reset_info else {}
        return zeros | self.added_info(np.zeros(count, bool))

    def masks(self) -> Bools:
        """Which actions are open, with a row for each system."""
        return action_masks(self.dynamics.observe(), self.problem, self.mask)

    def render(self) -> list[Any]:
        """A frame for each system, or None for each without a render mode."""
        if self._camera:
            return self._camera.frames()
        if self.render_mode == "ansi":
            return [self.variant.as_text(row) + "\n" for row in self.dynamics.observe()]
        return [None] * self.dynamics.count


class FixedKeywords:
    """For the environment classes, which run as their `interface` was built, whatever is assigned.

    An attribute that reports a keyword cannot be changed. Assigning any other keyword gets a
    warning, except in a user's subclass, which may have its own use for the name.
    """

    interface: Interface
    _reported: tuple[str, ...] = ("problem", "mask", "render_mode")
    _keywords = frozenset((*_OPTIONS, *FIELDS, "max_episode_steps")).union(
        *(kind.own_keywords for kind in VARIANTS.values())
    )

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._reported:
            self._warn_if_keyword(name)
        elif "interface" in vars(self):
            require_unchanged(self, name, getattr(self.interface, name), value)
        super().__setattr__(name, value)

    def _warn_if_keyword(self, name: str) -> None:
        if name in self._keywords and type(self).__module__.startswith("agedist_"):
            warn(f"setting {name} changes nothing; make a new environment with that keyword")
