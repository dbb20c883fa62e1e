"""The problem: a source of packets, a law of speaking times, and the price of age."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from agedist_env.laws import source
from agedist_env.laws.gaps import GapLaw, parse_gaps
from agedist_env.laws.tunstall import TunstallCode, shared_code
from agedist_env.named_problems import NAMED_PROBLEMS
from agedist_env.support.arrays import Floats
from agedist_env.support.errors import (
    InputError,
    known_keys,
    one_of,
    positive_number,
    show,
    warn,
    whole_number,
)

FORMAT_VERSION = 1
MAX_BUFFER_SIZE = 100_000
DEFAULT_VARIANT = "packet"
DEFAULT_PROBS = (0.7, 0.3)
ROUNDING = 1e-12  # so that eta = 3.8 / 17 gives K = 17, and not 18

Fields = dict[str, Any]


class Rules(Protocol):
    """What a problem asks of its variant. `variants.Variant` documents and answers these."""

    @property
    def own_fields(self) -> tuple[str, ...]: ...

    def checked_fields(self, fields: Fields) -> Fields: ...

    def full_buffer_size(self, problem: "Problem") -> int: ...


RULES: dict[str, Rules] = {}
"""By the variant's name; `variants.register` fills it."""


@dataclass(frozen=True, init=False)
class Problem:
    """A problem to simulate or solve: a source of packets, a link, and a price of age.

    One packet arrives in each slot. At each speaking time the sender sends one and loses all
    older ones. The aim is the least cost J = distortion + `eta` · excess age. Distortion is the
    importance lost per slot. Excess age is the mean age of the newest delivered packet just after
    a speaking time. Each argument is also an attribute, which cannot be changed.

    Args:
        values: The importances that a packet can have. They are sorted, repeats are merged, and
            those of probability zero are dropped.
        probs: The probability of each value; (0.7, 0.3) by default. If they miss a sum of 1 only by
            rounding to three decimals, they are rescaled with a warning.
        gaps: The law of the interspeaking time Z: `geometric:P`, `fixed:Z`,
            `uniform:A,B`, `poisson:L`, `binomial:N,P`, `gilbert:P,R,H`, `pmf:1=0.5,4=0.5`, a
            mapping or a frozen `scipy.stats` law. From measurements: `file:PATH`,
            `times:PATH[#COLUMN][@SLOT]`, `received:PATH[#COLUMN]`, `lost:PATH[#COLUMN]`, a `Trace`,
            observed values of Z as a sequence or a `Path`, their `value_counts()`, or a boolean for
            each slot. The attribute holds the law as text that needs no file.
        eta: The price η of one slot of age.
        transition: A row-stochastic matrix for Markov importance, in place of `probs`.
        buffer_size: K, the number of slots the sender remembers. The default,
            `full_buffer_size`, loses nothing; a shorter buffer is a different problem.
        variant: "packet", "headerless", "erasure" or "sporadic".
        bits: N, the bits in a headerless packet, up to 4,096. Selects the headerless variant.
        codewords: M, the size of a Tunstall dictionary, up to 65,536. Selects the coded headerless
            variant.

    Raises:
        InputError: If an argument or a file is unusable. The message names the value and the fix.

    Example:
        >>> problem = Problem(values=(1, 20), probs=(0.7, 0.3), gaps="geometric:0.2", eta=0.5)
        >>> problem.mean_gap, problem.buffer_size
        (5.0, 8)
    """

    values: tuple[float, ...]
    probs: tuple[float, ...] | None
    gaps: str
    eta: float
    transition: tuple[tuple[float, ...], ...] | None
    buffer_size: int
    variant: str
    bits: int | None
    codewords: int | None

    def __init__(
        self,
        values: Sequence[float] | Floats = (1, 20),
        probs: Sequence[float] | Floats | None = None,
        gaps: Any = "geometric:0.2",
        eta: float = 0.25,
        *,
        transition: Sequence[Sequence[float]] | Floats | None = None,
        buffer_size: int | None = None,
        variant: str | None = None,
        bits: int | None = None,
        codewords: int | None = None,
    ) -> None:
        law = parse_gaps(gaps)
        given: Fields = {"gaps": law.text, "eta": positive_number("eta", eta)}
        given |= _source_fields(values, probs, transition, law)
        given |= {"variant": variant, "bits": bits, "codewords": codewords}
        _freeze(self, _variant_fields(given), law)
        # The default buffer depends on all the rest, so it is the last field to be set.
        object.__setattr__(self, "buffer_size", _checked_buffer_size(self, buffer_size))

    @classmethod
    def named(cls, name: str) -> "Problem":
        """A problem of the built-in suites. Its name will always mean the same problem.

        Args:
            name: Of the hard suite "alarm", "sticky", "eight", "sparse", "outages" or "lossy". Of
                the standard suite "A17", "A100", "A300", "A1000", "B50" or "H3". Of the demo "A50".
                Of the transfer suite "train1" to "train32", "central", "inside1" to "inside6", or
                "outside1" to "outside3".

        Returns:
            The problem.

        Raises:
            InputError: If no problem has this name.

        Example:
            >>> alarm = Problem.named("alarm")
            >>> alarm.values, alarm.buffer_size
            ((1.0, 1000.0), 1000)
        """
        return cls(**NAMED_PROBLEMS[one_of("problem", name, NAMED_PROBLEMS)])

    def __str__(self) -> str:
        return f"{self!r} with mean gap {self.mean_gap:.6g}"

    @cached_property
    def gap_law(self) -> GapLaw:
        """The law that `gaps` describes."""
        return parse_gaps(self.gaps)

    @cached_property
    def code(self) -> TunstallCode | None:
        """The dictionary of a coded headerless problem."""
        if self.codewords is None:
            return None
        return shared_code(self.codewords, float(self.level_probs[1]))

    @property
    def level_probs(self) -> Floats:
        """The long-run share of each value."""
        if self.transition is None:
            return np.array(self.probs)
        return source.stationary_law(np.array(self.transition))

    @property
    def level_transition(self) -> Floats:
        """P(next value | this value), with equal rows for an independent source."""
        return np.array(self.transition or [self.probs] * len(self.values))

    @property
    def mean_gap(self) -> float:
        """μ = E[Z], the mean interspeaking time in slots."""
        return self.gap_law.mean

    @cached_property
    def mean_value(self) -> float:
        """E[V], the importance that arrives per slot."""
        return math.fsum(self.level_probs * self.values)

    @property
    def age_limits(self) -> tuple[int, ...]:
        """For each value, the age from which an optimal policy does not send such a packet.

        These are the paper's K_i. The freshest packet may be sent even where the limit is 0.
        """
        ratios = ((value - self.values[0]) / self.mean_gap / self.eta for value in self.values)
        return tuple(math.ceil(min(ratio, 1e18) * (1 - ROUNDING)) for ratio in ratios)

    @cached_property
    def full_buffer_size(self) -> int:
        """The default K: a buffer so long that a longer one would lower no cost."""
        return RULES[self.variant].full_buffer_size(self)

    @property
    def context(self) -> Floats:
        """The problem's parameters as a float32 vector, which `context=True` shows an agent.

        In order, it holds log η, log μ, log(E[Z²]/μ²) and log K. Three runs of L numbers follow,
        with one for each value: log(1 + value), its long-run share, and the chance that the next
        packet has the same value. A headerless problem adds log(bits), and log(codewords) or 0.

        Example:
            >>> context = Problem(gaps="fixed:1", eta=1).context
            >>> [round(float(entry), 2) for entry in context]
            [0.0, 0.0, 0.0, 2.94, 0.69, 3.04, 0.7, 0.3, 0.7, 0.3]
        """
        spread = self.gap_law.mean_square / self.mean_gap**2
        parts = [
            np.log([self.eta, self.mean_gap, spread, self.buffer_size]),
            np.log1p(self.values),
            self.level_probs,
            self.level_transition.diagonal(),
            np.log([self.bits, self.codewords or 1] if self.bits else []),
        ]
        return np.concatenate(parts).astype(np.float32)

    @property
    def truncated(self) -> bool:
        """Whether the buffer is shorter than `full_buffer_size`."""
        return self.buffer_size < self.full_buffer_size

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed.

        Args:
            **changes: New values for any of the constructor's arguments.

        Returns:
            The new problem. If this one has the full buffer, so has the new one; any other
            `buffer_size` stays. With `dataclasses.replace`, the size always stays.

        Raises:
            InputError: If a name is no field, or a value is unusable.

        Example:
            >>> Problem(eta=0.5).replace(eta=0.1).buffer_size
            38
        """
        known_keys("problem field", changes, FIELDS)
        kept = {name: getattr(self, name) for name in FIELDS}
        kept["gaps"] = self.gap_law
        if self.buffer_size == self.full_buffer_size:
            kept["buffer_size"] = None
        if changes.keys() & {"probs", "transition"}:
            kept.update(probs=None, transition=None)
        sets_variant_field = changes.keys() & _field_owners()
        if sets_variant_field or changes.get("variant", self.variant) != self.variant:
            kept.update(dict.fromkeys(_field_owners()), variant=None)
        return Problem(**(kept | changes))

    def to_dict(self) -> dict[str, Any]:
        """The fields and a format version, ready for JSON. `from_dict` is the inverse."""
        return {"version": FORMAT_VERSION} | {name: getattr(self, name) for name in FIELDS}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Problem":
        """The problem that `to_dict` described.

        Args:
            data: The fields by name. Those left out take their defaults.

        Returns:
            The problem.

        Raises:
            InputError: If a key or a value is unusable, or a later release wrote `data`.

        Example:
            >>> Problem.from_dict({"eta": 0.5}) == Problem(eta=0.5)
            True
        """
        if not isinstance(data, Mapping):
            raise InputError(f"the problem is {show(data)}; give a dict of its fields")
        given = dict(data)
        version = given.pop("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(f"the problem has format version {show(version)}; upgrade agedist")
        known_keys("problem field", given, FIELDS)
        return cls(**given)


FIELDS = tuple(field.name for field in fields(Problem))


def _source_fields(values: Any, probs: Any, transition: Any, law: GapLaw) -> Fields:
    """The checked `values`, with `probs` for an independent source or else `transition`."""
    if transition is None:
        levels, weights = source.independent_source(
            values, DEFAULT_PROBS if probs is None else probs
        )
        return {
            "values": tuple(levels.tolist()),
            "probs": tuple(weights.tolist()),
            "transition": None,
        }
    if probs is not None:
        raise InputError(f"probs is {show(probs)} and transition is set too; give only one")
    levels, matrix = source.markov_source(values, transition)
    source.require_mixing(matrix, law.support)
    rows = tuple(map(tuple, matrix.tolist()))
    return {"values": tuple(levels.tolist()), "probs": None, "transition": rows}


def _field_owners() -> dict[str, str]:
    """The fields that belong to one variant, with its name."""
    return {field: name for name, rules in RULES.items() for field in rules.own_fields}


def _variant_fields(given: Fields) -> Fields:
    """`given` with its variant named, as that variant's checks leave it."""
    owners = {field: name for field, name in _field_owners().items() if given[field] is not None}
    name = given["variant"]
    if name is None:
        name = next(iter(owners.values()), DEFAULT_VARIANT)
    rules = RULES[one_of("variant", name, RULES)]
    for field, owner in owners.items():
        if owner != name:
            raise InputError(f"variant {name!r} has no {field}; leave it out")
    return rules.checked_fields(given | {"variant": name})


def _checked_buffer_size(problem: Problem, buffer_size: int | None) -> int:
    full = problem.full_buffer_size
    if buffer_size is None and full > MAX_BUFFER_SIZE:
        raise InputError(
            f"eta={problem.eta:g} needs a buffer of {full:.3g} slots and the limit is "
            f"{MAX_BUFFER_SIZE:,}; raise eta or set a shorter buffer_size"
        )
    size = whole_number(
        "buffer_size", full if buffer_size is None else buffer_size, 1, MAX_BUFFER_SIZE
    )
    if size < full:
        warn(
            f"buffer_size={size} is shorter than the full buffer of {full:,}; "
            "results are those of the truncated problem"
        )
    return size


def _freeze(problem: Problem, checked: Fields, law: GapLaw) -> Problem:
    """Give a new problem its fields, as a frozen dataclass does, and the law already parsed."""
    for name, value in (checked | {"gap_law": law}).items():
        object.__setattr__(problem, name, value)
    return problem


def altered(problem: Problem, **changes: Any) -> Problem:
    """`problem` with changes that need no check, and leave its gap law alone."""
    checked = {name: getattr(problem, name) for name in FIELDS} | changes
    return _freeze(object.__new__(Problem), checked, problem.gap_law)


def resized(problem: Problem, buffer_size: int) -> Problem:
    """`problem` with another buffer, without the warning that a user's short buffer gets."""
    return altered(
        problem, buffer_size=whole_number("buffer_size", buffer_size, 1, MAX_BUFFER_SIZE)
    )


def useful_size(problem: Problem) -> int:
    """The part of the buffer that an optimal policy can use."""
    return min(problem.buffer_size, problem.full_buffer_size)


def require_problem(problem: Any) -> Problem:
    """`problem`, if it is one."""
    if isinstance(problem, str) and problem in NAMED_PROBLEMS:
        raise InputError(f"problem is {problem!r}; give Problem.named({problem!r})")
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {show(problem)}; give an agedist_env.Problem")
    return problem


def require_same_problem(
    owner: str, made_for: Problem, problem: Problem, fix: str = "use its own problem"
) -> None:
    """Refuse to use `owner`, such as a run or a solution, with another problem than its own."""
    for name in FIELDS:
        mine = getattr(made_for, name)
        theirs = getattr(problem, name)
        if mine != theirs:
            raise InputError(f"{owner} is for {name}={show(mine)}, not {show(theirs)}; {fix}")
