"""The paper's strategies S1, S2 and S3, which look for an important packet in a window of ages.

A packet is important if its value is `important_from` or more; by default, if it is of the largest
value. With no important packet to send, each strategy sends the freshest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from agedist_baselines.policies import window_search
from agedist_baselines.policies.strategies import OPTIONAL, STRATEGIES, Strategy, minimise
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.progress import task
from agedist_env import InputError, Problem
from agedist_env.problem import MAX_BUFFER_SIZE, altered
from agedist_env.support.arrays import Bools, Ints
from agedist_env.support.errors import finite_number, whole_number
from agedist_env.variants import variant_of

# Chances of a run of slots without an important packet.
_RARE_RUN = 1e-7  # a run this unlikely is long enough to show how fast longer ones die out
_NEGLIGIBLE_RUN = 1e-13  # leaving out a run this unlikely changes a cost only by rounding

_MOST_FINALISTS = 3  # values of `important_from` that are scored in earnest
_CLOSE = 0.1  # a finalist's rough cost is within this share of the best's distance from `freshest`


@dataclass(frozen=True, init=False)
class _WindowStrategy(Strategy):
    window: int
    # Keyword-only, so that a dataclass which extends this one can add fields without defaults.
    important_from: float | None = field(default=None, kw_only=True, metadata={OPTIONAL: float})
    _preference: ClassVar[int]
    _examples = ("5", "39,11")

    def __init__(self, problem: Problem, window: int, important_from: float | None = None) -> None:
        object.__setattr__(self, "problem", problem)
        object.__setattr__(self, "window", window)
        object.__setattr__(self, "important_from", important_from)
        self.__post_init__()

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", whole_number("window", self.window, 1, MAX_BUFFER_SIZE))
        super().__post_init__()
        if self.important_from is not None:
            least = _least_important(self.problem, self.important_from)
            object.__setattr__(self, "important_from", least)

    @property
    def buffer_size(self) -> int:
        return self.window

    @property
    def _least_entry(self) -> int:
        """The observation entry of the least important packet that counts as important."""
        important_levels = len(self.problem.values) - unimportant_levels(self)
        return variant_of(self.problem).highest_entry + 1 - important_levels

    def _important(self, observations: Any) -> Bools:
        """Which entries of each buffer hold an important packet."""
        buffers = variant_of(self.problem).buffers(np.asarray(observations))
        return buffers >= self._least_entry

    def _formula(self, name: str) -> tuple[float, float] | None:
        two_levels = _with_two_levels(self.problem, unimportant_levels(self))
        return baselines_of(two_levels).closed_form(name, self.window) if two_levels else None

    def for_problem(self, problem: Problem) -> Self:
        """The same rule for another problem, in which the same levels count as important."""
        if self.important_from is None:
            return super().for_problem(problem)
        moved = replace(self, important_from=None).for_problem(problem)
        return replace(moved, important_from=problem.values[unimportant_levels(self)])

    @classmethod
    def search(cls, problem: Problem, cost: Callable[[Self], float]) -> Self:
        """Find the window and the `important_from` of least cost.

        Every value above the lowest is tried as `important_from`, by a formula or on one long
        path. `cost` decides between the best few, and then chooses the window. For a subclass,
        which may not read `important_from`, only the window is searched.

        Args:
            problem: The problem to tune for.
            cost: Gives the long-run cost of a candidate, exactly or as an estimate.

        Returns:
            The best candidate that was found.
        """
        if len(problem.values) <= 2 or cls not in STRATEGIES.values():
            return super().search(problem, cost)
        cost_of = cache(lambda rule: _rounded(cost(rule)))
        winner = min(cls._finalists(problem), key=cost_of)
        window = minimise(lambda n: cost_of(replace(winner, window=n)), 1, problem.buffer_size)
        return min(replace(winner, window=window), winner, key=cost_of)

    @classmethod
    def _finalists(cls, problem: Problem) -> list[Self]:
        """The few best values of `important_from` by a rough cost, each at its best window."""
        # The highest value comes first, so that it wins a tie.
        rules = [cls(problem, 1, value) for value in problem.values[:0:-1]]
        rough_costs = _rough_costs(rules)
        costs = {}
        with task("Comparing sets of important levels", len(rules)) as advance:
            for rule in rules:
                cost_at = cache(rough_costs(rule))
                window = minimise(cost_at, 1, problem.buffer_size)
                costs[replace(rule, window=window)] = _rounded(cost_at(window))
                advance(1)
        least = min(costs.values())
        freshest_cost = rough_costs(S1(problem, 1))(1)
        limit = least + _CLOSE * abs(freshest_cost - least)
        ranked = sorted(costs, key=costs.__getitem__)
        return [rule for rule in ranked[:_MOST_FINALISTS] if costs[rule] <= limit]


def _rounded(cost: float) -> float:
    """So that rules which act alike tie."""
    return float(f"{cost:.12g}")


def _least_important(problem: Problem, important_from: float) -> float | None:
    """The least value of a packet that is `important_from` or more; None if it is the largest."""
    important_from = finite_number("important_from", important_from)
    values = [one for one in variant_of(problem).entry_values[1:].tolist() if one >= important_from]
    if not values:
        raise InputError(
            f"important_from is {important_from}, so no packet would be important; give at most "
            f"the largest value, {problem.values[-1]}"
        )
    return values[0] if len(values) > 1 else None


def unimportant_levels(strategy: _WindowStrategy) -> int:
    """How many of the problem's values, from the lowest up, do not count as important."""
    values = strategy.problem.values
    if strategy.important_from is None:
        return len(values) - 1
    return values.index(strategy.important_from)


def _with_two_levels(problem: Problem, unimportant: int) -> Problem | None:
    """The problem with the lowest `unimportant` levels merged into one, and the rest into another.

    A rule that only tells the two apart costs the same on it, if the levels are independent and
    each merged one has its mean value. Otherwise the answer is None.
    """
    if problem.probs is None or not unimportant:
        return None
    if len(problem.values) == 2:
        return problem
    values = np.split(np.array(problem.values), [unimportant])
    probs = np.split(np.array(problem.probs), [unimportant])
    means = tuple(float(np.average(v, weights=p)) for v, p in zip(values, probs, strict=True))
    shares = tuple(math.fsum(part) for part in probs)
    return altered(problem, values=means, probs=shares) if shares[1] < 1 else None


def _rough_costs(
    rules: Sequence[_WindowStrategy],
) -> Callable[[_WindowStrategy], Callable[[int], float]]:
    """A quick way to the cost of any of these rules, as a function of its window."""
    problem = rules[0].problem

    def by_formula(rule: _WindowStrategy) -> Callable[[int], float]:
        def cost(window: int) -> float:
            distortion, excess_age = replace(rule, window=window).closed_form() or (math.inf, 0)
            return distortion + problem.eta * excess_age

        return cost

    if not problem.truncated and rules[0].closed_form():
        return by_formula
    size = problem.buffer_size
    if not problem.truncated:
        size = min(max(replace(rule, window=size).buffer_size for rule in rules), MAX_BUFFER_SIZE)
    path = window_search.PathCosts(problem, size)
    return lambda rule: path.by_window(rule._preference, rule._least_entry)


def _oldest(marked: Bools) -> Ints:
    """The last marked entry of each row, or 0 if there is none."""
    last = marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1)
    return np.where(marked.any(axis=1), last, 0)


class S1(_WindowStrategy):
    """Send the oldest important packet of age below `window`, or else the freshest packet.

    Args:
        problem: Any but a headerless one.
        window: A number of slots, from 1.
        important_from: The least value that counts as important; by default the largest. The
            attribute is the least such value that a packet can have, or None for the largest.

    Example:
        >>> from agedist_env import Problem
        >>> S1(Problem(), window=3)([[1, 2, 2, 2]])
        array([2])
        >>> three_levels = Problem(values=(1, 5, 20), probs=(0.5, 0.3, 0.2))
        >>> S1(three_levels, window=3, important_from=5)([[1, 3, 2, 3]])
        array([2])
    """

    _preference = window_search.OLDEST_WITHIN

    def __call__(self, observations: Any) -> Ints:
        return _oldest(self._important(observations)[:, : self.window])


class S2(_WindowStrategy):
    """Send the newest important packet of age below `window`, or else the freshest packet.

    Args:
        problem: Any but a headerless one.
        window: A number of slots, from 1.
        important_from: The least value that counts as important; by default the largest. The
            attribute is the least such value that a packet can have, or None for the largest.

    Example:
        >>> from agedist_env import Problem
        >>> S2(Problem(), window=3)([[1, 2, 2, 2]])
        array([1])
    """

    _preference = window_search.NEWEST_WITHIN

    def __call__(self, observations: Any) -> Ints:
        newest: Ints = self._important(observations)[:, : self.window].argmax(axis=1)
        return newest


class S3(_WindowStrategy):
    """Send the newest important packet of age `window` or more, or else the oldest important one.

    If no packet is important, send the freshest.

    Args:
        problem: Any but a headerless one.
        window: A number of slots, from 1.
        important_from: The least value that counts as important; by default the largest. The
            attribute is the least such value that a packet can have, or None for the largest.

    Example:
        >>> from agedist_env import Problem
        >>> S3(Problem(), window=2)([[1, 2, 2, 2], [1, 2, 1, 1]])
        array([2, 1])
    """

    _preference = window_search.NEWEST_BEYOND

    def __call__(self, observations: Any) -> Ints:
        important = self._important(observations)
        old_enough = important & (np.arange(important.shape[1]) >= self.window)
        return np.where(old_enough.any(axis=1), old_enough.argmax(axis=1), _oldest(important))

    @property
    def buffer_size(self) -> int:
        """Its ages are unbounded, but pass the window only by a run without important packets."""
        # Row i of `staying` sums to the chance of `run` more unimportant packets after level i.
        run = 1
        unimportant = unimportant_levels(self)
        staying = self.problem.level_transition[:unimportant, :unimportant]
        while staying.sum(axis=1).max(initial=0) > _RARE_RUN and run < MAX_BUFFER_SIZE:
            run *= 2
            staying = staying @ staying
        chance = np.clip(staying.sum(axis=1).max(initial=0), 1e-300, 0.5)
        negligible_run = math.ceil(run * math.log(_NEGLIGIBLE_RUN) / math.log(chance))
        return self.window + max(negligible_run, run) + 2
