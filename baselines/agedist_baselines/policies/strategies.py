"""What every simple strategy has in common, and the register of the built-in ones."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np

from agedist_baselines.solving.variants import baselines_of
from agedist_env import InputError, Problem
from agedist_env.problem import MAX_BUFFER_SIZE, resized
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import warn
from agedist_env.variants import variant_of

_GRID_POINTS = 9  # in each round of the search for a whole parameter
_SAME_COST = 1e-9  # a smaller relative difference is rounding
_WRITTEN_AS = {int: "[0-9]{1,18}", float: r"[0-9]{1,101}(\.[0-9]+)?"}  # in a policy's name

OPTIONAL = "optional_type"
"""A field whose metadata has a type under this key may be left out, and is then None.

Such a field comes last in a name, and the default search does not try it.
"""


def freshest(observations: Any) -> Ints:
    """The policy that always sends the freshest packet.

    Args:
        observations: A batch of default observations, of shape (n, K).

    Returns:
        n zeros, since action 0 sends the packet of age 0.

    Example:
        >>> freshest([[1, 2, 0], [2, 2, 1]])
        array([0, 0])
    """
    return np.zeros(len(observations), np.int64)


def _definer(cls: type, name: str) -> type:
    """The class from which `cls` has this attribute."""
    return next(base for base in cls.__mro__ if name in vars(base))


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("agedist_baselines.")


@dataclass(frozen=True)
class Strategy(ABC):
    """A simple rule with a few parameters. Subclass it to write one of your own.

    A subclass is a frozen dataclass whose fields are its parameters. It needs only `__call__`,
    which maps a batch of observations to a batch of actions. It is then a policy like any other,
    and `best_strategy` can tune it.

    A strategy must accept observations of any buffer length, because `evaluate` gives it the
    `buffer_size` that it asks for, unless the problem is truncated.

    Attributes:
        problem: The problem that the rule is for.
        name: What tables and the command line call it. By default, the class's name in lower case.
        sends: What one transmission holds in the variants that it suits: "packets", or "bits"
            for the headerless variant.
        least_parameter: Where the default `search` starts.

    Raises:
        InputError: If the strategy does not suit the problem's variant.

    Example:
        >>> from dataclasses import dataclass
        >>> from agedist_baselines import best_strategy
        >>> @dataclass(frozen=True)
        ... class OldestImportant(Strategy):
        ...     window: int
        ...     def __call__(self, observations):
        ...         important = observations[:, : self.window] == 2
        ...         return important.cumsum(axis=1).argmax(axis=1)
        >>> best_strategy(OldestImportant, Problem(eta=0.5)).window
        4
    """

    problem: Problem
    name: ClassVar[str]
    sends: ClassVar[str] = "packets"
    least_parameter: ClassVar[int] = 1
    _examples: ClassVar[tuple[str, ...]] = ("5",)  # of parameters, for a name that cannot be parsed

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        # A new rule may read further back than the built-in one whose buffer it inherits.
        sizer, ruler = (_definer(cls, name) for name in ("buffer_size", "__call__"))
        if sizer is not Strategy and _is_ours(sizer) and not _is_ours(ruler):
            inherited = vars(sizer)["buffer_size"].fget
            cls.buffer_size = property(  # type: ignore[assignment, method-assign]
                lambda self: max(inherited(self), self.problem.buffer_size)
            )

    def __post_init__(self) -> None:
        self._require_suits(self.problem)

    @abstractmethod
    def __call__(self, observations: Any) -> Ints:
        """Apply the rule.

        Args:
            observations: Default observations, of shape (n, K).

        Returns:
            n actions, each the age of the packet to send.
        """

    @property
    def buffer_size(self) -> int:
        """A buffer long enough that a longer one changes the cost only by rounding.

        By default it is the problem's own K. A subclass of a built-in strategy that has its own
        `__call__` gets at least that too.
        """
        return self.problem.buffer_size

    def closed_form(self) -> tuple[float, float] | None:
        """(distortion, excess age) without a buffer limit, or None if no formula is known.

        The formulas need geometric interspeaking times. Those of S1 to S3 also need independent
        levels, and a packet in every slot.
        """
        for built_in in STRATEGIES.values():
            # A subclass that acts differently must not inherit its parent's formula.
            acts_alike = isinstance(self, built_in) and type(self).__call__ is built_in.__call__
            if acts_alike and len(self._parameter_names()) == 1:
                return self._formula(built_in.name)
        return None

    def _formula(self, name: str) -> tuple[float, float] | None:
        """`closed_form`, for a strategy that acts as the built-in one of this name."""
        if not isinstance(self.parameter, int):
            return None
        return baselines_of(self.problem).closed_form(name, self.parameter)

    # Parameters

    @classmethod
    def _optional_types(cls) -> dict[str, Any]:
        return {one.name: one.metadata[OPTIONAL] for one in fields(cls) if OPTIONAL in one.metadata}

    @classmethod
    def _parameter_names(cls) -> list[str]:
        """Those of the parameters that are not optional."""
        left_out = {"problem", *cls._optional_types()}
        return [field.name for field in fields(cls) if field.name not in left_out]

    @classmethod
    def _parameter_types(cls) -> dict[str, Any]:
        types = get_type_hints(cls)
        return {name: types[name] for name in cls._parameter_names()}

    @property
    def parameter(self) -> int | str | None:
        """Its one whole parameter, or else its parameters as text: "75,18.5". None without any."""
        given = [name for name in self._optional_types() if getattr(self, name) is not None]
        values = [getattr(self, name) for name in self._parameter_names() + given]
        if len(values) == 1 and isinstance(values[0], int):
            return values[0]
        return ",".join(map(_as_text, values)) or None

    @classmethod
    def parse(cls, text: str) -> tuple[Any, ...]:
        """Read the parameters in a policy's name, as the command line does.

        Args:
            text: What follows the colon, which is "75,18.5" in "line:75,18.5".

        Returns:
            A value for each field but `problem`. The `important_from` of S1 to S3 may be missing.

        Raises:
            InputError: Unless there is one value of the right type for each field.
        """
        types = list(cls._parameter_types().values())
        words = text.split(",")
        with_optional = [*types, *cls._optional_types().values()]
        if len(types) <= len(words) <= len(with_optional):
            pairs = list(zip(with_optional, words, strict=False))
            if all(re.fullmatch(_WRITTEN_AS.get(kind, ".+"), word) for kind, word in pairs):
                return tuple(kind(word) for kind, word in pairs)
        examples = " or ".join(f"{cls.name}:{example}" for example in cls._examples)
        fix = f"{examples}, or {cls.name} for the best"
        raise InputError(
            f"policy '{cls.name}:{text}' has an unusable parameter; "
            f"write {fix if types else cls.name}"
        )

    @classmethod
    def search(cls, problem: Problem, cost: Callable[[Self], float]) -> Self:
        """The strategy at its parameters of least cost. `best_strategy` calls this.

        The default handles one whole parameter, from `least_parameter` to K. It tries a
        logarithmic grid, and refines it around the best point. Override it for anything else.
        For a strategy of your own it warns if nothing beats the top of that range, since a
        larger parameter may then be better.

        Args:
            problem: The problem to tune for.
            cost: Gives the long-run cost of a candidate, exactly or as an estimate.

        Returns:
            The best candidate that was found.

        Raises:
            InputError: If the parameters are not ones that the default can search.
        """
        make: Callable[..., Self] = cls
        types = cls._parameter_types()
        if not types:
            return make(problem)
        if list(types.values()) != [int]:
            raise InputError(
                f"{cls.__name__} has the parameters {', '.join(types)}, and the default search is "
                "for one whole number; give it a classmethod search(problem, cost)"
            )

        @cache
        def cost_at(parameter: int) -> float:
            return cost(make(problem, parameter))

        low = cls.least_parameter
        high = max(low, problem.buffer_size)
        best = minimise(cost_at, low, high)
        if not _is_ours(cls) and cost_at(high) <= cost_at(best) * (1 + _SAME_COST):
            (field_name,) = types
            warn(
                f"{cls.__name__} was searched only from {field_name}={low} to {high}, and the "
                f"best found, {best}, is no better than the end of that range; if {field_name} "
                f"can exceed {high}, override the classmethod search(cls, problem, cost) to try "
                "its whole range"
            )
        return make(problem, best)

    # Problems

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """Whether the strategy is defined for the problem's variant."""
        return cls.sends == baselines_of(problem).sends

    @classmethod
    def _require_suits(cls, problem: Problem) -> None:
        if not cls.suits(problem):
            others = [name for name, kind in STRATEGIES.items() if kind.suits(problem)]
            raise InputError(
                f"strategy {cls.name!r} is not defined for the {problem.variant} variant; "
                f"use {', '.join(others) or 'freshest'}"
            )

    def for_problem(self, problem: Problem) -> Self:
        """The same rule for another problem, whose observations must mean the same."""
        if problem == self.problem:
            return self
        if variant_of(self.problem).entry_meaning != variant_of(problem).entry_meaning:
            raise InputError(
                f"this {type(self).__name__} was made for other levels, bits or variant than "
                "the problem has; make it from that problem"
            )
        # An optional field that is None is left out, since a subclass's `__init__` may lack it.
        names = [field.name for field in fields(self) if field.init]
        left_out = [name for name in self._optional_types() if getattr(self, name) is None]
        arguments = {name: getattr(self, name) for name in names if name not in left_out}
        return type(self)(**arguments | {"problem": problem})

    def widened_problem(self) -> Problem:
        """The problem with all the buffer that this strategy can use."""
        if self.buffer_size > MAX_BUFFER_SIZE:
            raise InputError(
                f"{type(self).__name__} needs a buffer of {self.buffer_size:,} here, and the limit "
                f"is {MAX_BUFFER_SIZE:,}; score it on a truncated problem"
            )
        return resized(self.problem, max(self.problem.buffer_size, self.buffer_size))


def _as_text(parameter: object) -> str:
    if isinstance(parameter, float):
        return np.format_float_positional(parameter, trim="-")
    return str(parameter)


def minimise(function: Callable[[int], float], low: int, high: int) -> int:
    """The whole number from `low` to `high` at which a function with one valley is least."""
    while high - low >= _GRID_POINTS:
        spaced = np.geomspace(low + 1, high + 1, _GRID_POINTS).round().astype(int) - 1
        grid = np.unique(spaced).tolist()
        best = grid.index(min(grid, key=function))
        low = grid[max(best - 1, 0)]
        high = grid[min(best + 1, len(grid) - 1)]
    return min(range(low, high + 1), key=function)


STRATEGIES: dict[str, type[Strategy]] = {}
"""The built-in strategies, by name."""


def register(strategy: type[Strategy]) -> None:
    """Make a strategy known by its name."""
    STRATEGIES[strategy.name] = strategy
