"""How an agent declares its settings, and how a user's changes to them are checked.

Each agent has a frozen dataclass of settings, whose defaults are the tuned ones. A field is
declared with `setting`, which says what it means and which values it takes. A subclass that changes
only a default writes a plain value. The manual's tables of settings come from these declarations.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from agedist_baselines.support.budget import GIGABYTE, available_memory
from agedist_env import InputError, Problem
from agedist_env.support.errors import finite_number, known_keys, one_of, show, whole_number
from agedist_env.variants import variant_of

# Estimates of memory are rounded down, so that nothing is refused that would fit.
ENV_BYTES = 800  # an environment's generator and counters, without its buffer
ENTRY_BYTES = 8  # an entry of an observation


@dataclass(frozen=True)
class Declaration:
    """What one setting means, and which values it takes. Its type is that of its default.

    Attributes:
        meaning: A sentence for the manual.
        least: The smallest number allowed; by default 1 for a whole number, and 0 for a real one.
        most: The largest real number allowed.
        choices: The words allowed, for a setting in words.
        shapes_weights: Whether trained weights make sense only with the value that they were
            trained with, so that training further cannot change it.
    """

    meaning: str
    least: int | None = None
    most: float = math.inf
    choices: tuple[str, ...] = ()
    shapes_weights: bool = False

    def checked(self, name: str, value: Any, default: Any) -> Any:
        """`value` in the type of `default`. A default of None stands for an optional count."""
        if value is None and default is None:
            return None
        if isinstance(default, str):
            return one_of(name, value, self.choices)
        if isinstance(default, bool):
            if not isinstance(value, bool):
                raise InputError(f"{name} is {show(value)}; give true or false")
            return value
        if not isinstance(default, float):
            return whole_number(name, value, 1 if self.least is None else self.least)
        least = self.least or 0
        if not least <= finite_number(name, value) <= self.most:
            span = f"from {least} to {self.most:g}" if self.most < math.inf else f"from {least} up"
            raise InputError(f"{name} is {value}; give a number {span}")
        return float(value)


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    """A field of a `Settings` class. The keywords are those of `Declaration`."""
    return field(default=default, metadata={Declaration: Declaration(meaning, **limits)})


@dataclass(frozen=True)
class Settings:
    """What every agent has."""

    steps: int = setting(200_000, "Environment steps to learn from.")

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """By setting, in the order of the fields."""
        return {
            each.name: each.metadata[Declaration]
            for ancestor in reversed(cls.__mro__)
            if issubclass(ancestor, Settings)
            for each in fields(ancestor)
            if Declaration in each.metadata
        }

    def changed(self, changes: Mapping[str, Any], agent: str) -> Self:
        """These defaults with a user's changes, or an `InputError` that names the wrong one."""
        declared = self.declarations()
        known_keys(f"{agent} setting", changes, declared)
        checked = {
            name: declared[name].checked(name, value, getattr(self, name))
            for name, value in changes.items()
        }
        return replace(self, **self.implied_by(checked) | checked)

    def implied_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The other defaults that come with these changes."""
        return {}

    def require_suited(self, is_list: bool, agent: str) -> None:
        """Refuse a list of problems, or a single one, if the agent cannot train on it so."""
        if is_list:
            raise InputError(f"{agent} learns one problem; give one, or train 'ppo' on the list")

    def steps_on(self, problem: Problem) -> int:
        """The steps to train for, which a subclass may let depend on the problem."""
        return self.steps

    def least_bytes(self, problem: Problem) -> dict[str, int]:
        """The least memory that training takes, by the names of the settings that ask for it."""
        return {}


@dataclass(frozen=True)
class HorizonSettings(Settings):
    """For the agents that read only as much of the buffer as they find a use for."""

    max_age: int | None = setting(
        None,
        "Fixes the horizon: the agent neither sees nor sends a packet this old.",
        shapes_weights=True,
    )
    first_horizon: ClassVar[int] = 128
    least_stage: ClassVar[float] = 0.0
    """The share of its steps that the agent takes with one horizon, before it may double that."""

    def first_size(self, problem: Problem) -> int:
        """The slots that the agent reads at the start."""
        size = self.max_age or max(self.first_horizon, 2 * variant_of(problem).packet_entries)
        return min(size, problem.buffer_size)


def fits_memory(settings: Settings, problem: Problem) -> bool:
    """Whether training could fit in this machine's free memory."""
    return sum(settings.least_bytes(problem).values()) <= available_memory()


def require_memory(settings: Settings, problem: Problem) -> None:
    """Refuse settings that cannot fit, and name those that ask for the most."""
    if fits_memory(settings, problem):
        return
    parts = settings.least_bytes(problem)
    names = max(parts, key=parts.__getitem__).split()
    given = " and ".join(f"{name}={getattr(settings, name):,}" for name in names)
    raise InputError(
        f"with {given}, training needs over {sum(parts.values()) / GIGABYTE:.3g} GB and "
        f"{available_memory() / GIGABYTE:.3g} GB is free; lower {' or '.join(names)}"
    )
