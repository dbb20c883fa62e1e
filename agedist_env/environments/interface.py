"""What the single, vector and SB3 environments share: options, spaces, masks and pictures."""

from typing import Any

import numpy as np
from gymnasium import spaces

from agedist_env.observations import MASKS, action_masks, one_hot
from agedist_env.problem import DEFAULT_VARIANT, FIELDS, Fields, Problem, require_problem
from agedist_env.support.arrays import Array, Bools
from agedist_env.support.errors import InputError, known_keys, one_of, show
from agedist_env.trace import Trace, law_of, require_trace
from agedist_env.variants import VARIANTS, variant_of

OBSERVATIONS = ("levels", "onehot")
RENDER_MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 4}


def _problem_for(problem: Problem | None, keywords: Fields) -> Problem:
    """The problem that an environment's keywords describe. Each id passes its `variant`."""
    owners = {word: kind for kind in VARIANTS.values() for word in kind.own_keywords}
    known_keys("argument", keywords, (*FIELDS, *owners, "observation", "reward", "mask", "trace"))
    name = keywords.get("variant")
    for word in keywords.keys() & owners:
        if owners[word].name != name:
            raise InputError(f"{word}={show(keywords[word])} needs {owners[word].env_id}")
    own = None if problem is None else require_problem(problem).variant
    if name and own not in (None, DEFAULT_VARIANT, name):
        raise InputError(
            f"the problem's variant is {own!r} and this environment's is {name!r}; "
            f"use {VARIANTS[DEFAULT_VARIANT].env_id}, which takes any problem"
        )
    fields = keywords
    if name:
        fields = VARIANTS[one_of("variant", name, VARIANTS)].env_fields(keywords, problem)
    if problem is None:
        return Problem(**fields)
    return problem.replace(**fields) if fields else problem


def _with_recorded_gaps(keywords: Fields, problem: Problem | None, trace: Trace) -> Fields:
    """The law sizes the buffer, so it is the recording's unless the user gave another."""
    own_keywords = {word for kind in VARIANTS.values() for word in kind.own_keywords}
    if problem is not None or keywords.keys() & {"gaps", *own_keywords}:
        return keywords
    return keywords | {"gaps": law_of(trace)}


class Interface:
    """`count` systems as agents see them. `AgeDistortionEnv` documents the arguments."""

    def __init__(
        self,
        count: int,
        problem: Problem | None = None,
        *,
        observation: str = "levels",
        reward: str = "cost",
        mask: str = "present",
        render_mode: str | None = None,
        trace: Trace | None = None,
        **fields: Any,
    ) -> None:
        if trace is not None:
            fields = _with_recorded_gaps(fields, problem, require_trace(trace))
        self.problem = _problem_for(problem, fields)
        self.variant = variant_of(self.problem)
        self.dynamics = (
            self.variant.dynamics(self.problem, count, reward)
            if trace is None
            else self.variant.require_recorded()(self.problem, count, reward, trace)
        )
        self.mask = one_of("mask", mask, MASKS)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._sizes = self.variant.entry_sizes
        self._one_hot = one_of("observation", observation, OBSERVATIONS) == "onehot"
        self.action_space: spaces.Space[Any] = spaces.Discrete(self.problem.buffer_size)
        self.observation_space: spaces.Space[Any] = (
            spaces.Box(0, 1, (int(self._sizes.sum()),), np.float32)
            if self._one_hot
            else spaces.MultiDiscrete(self._sizes)
        )

    def observe(self) -> Array:
        observations = self.dynamics.observe()
        return one_hot(observations, self._sizes) if self._one_hot else observations

    def masks(self) -> Bools:
        return action_masks(self.dynamics.observe(), self.problem, self.mask)

    def render(self) -> list[Any]:
        """A frame for each system, or None for each without a render mode."""
        if not self.render_mode:
            return [None] * self.dynamics.count
        if self.render_mode == "ansi":
            return [self.variant.as_text(row) + "\n" for row in self.dynamics.observe()]
        return [self.variant.as_image(row) for row in self.dynamics.observe()]
