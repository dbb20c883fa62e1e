"""Policy iteration on the trie."""

from collections.abc import Callable
from functools import partial

import numpy as np

from agedist_baselines.exact.trie import certificate
from agedist_baselines.exact.trie.prices import Prices
from agedist_baselines.exact.trie.rebuilding import rebuild
from agedist_baselines.exact.trie.sweeps import evaluate_age, improve, look_ahead
from agedist_baselines.exact.trie.words import (
    Words,
    all_words,
    mass_by_length,
    sum_over_suffixes,
)
from agedist_baselines.support import anderson
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.values.value_function import TIE
from agedist_env.support.arrays import Floats

TOLERANCE = 1e-12  # on δ, in units of v_max/μ
AGE_TOLERANCE = 1e-9  # on the largest residual, in slots
CERTIFIED = 2e-10  # the largest residual that counts as optimal, in units of v_max/μ
_ROUNDING = 1e-14  # of a sum over suffixes, for each square slot of the longest word
TYPICAL_SWEEPS = 90
_MARGIN = 0.04  # words within this many η of being sent are kept, which saves late rebuilds
_SWEEPS_PER_REBUILD = 4
_LEAST_CAPACITY = 2**16  # nodes; a rebuild first gets room for this many, and thrice the old ones
_SECONDS_PER_SWEEP = 3e-5  # the calls' own overhead
_SECONDS_GEOMETRIC, _SECONDS_DEPTH_FIRST, _SECONDS_PER_GAP = 8e-9, 24e-9, 0.1e-9  # for a node
_USUAL_HEIGHT = 100  # few words have descendants further below them
_NO_BONUS = np.zeros(0)


def bytes_per_node(prices: Prices) -> int:
    """Two automata with their δ during a rebuild, and the scratch space."""
    return 2 * (4 * len(prices.worth) + 18 + 8 * prices.holes) + 8 + anderson.BYTES_PER_ENTRY + 8


def seconds_per_node(prices: Prices) -> float:
    """The nominal time of one sweep."""
    if prices.success:
        return _SECONDS_GEOMETRIC
    gaps = min(len(prices.gap_pmf), _USUAL_HEIGHT)
    return (_SECONDS_DEPTH_FIRST + _SECONDS_PER_GAP * gaps) * (1 + prices.holes)


def _rebuild_sweeps(prices: Prices) -> float:
    """The sweeps that a rebuild costs as much as. It tries every level after every word."""
    return max(2, len(prices.worth) / 2)


class Iteration:
    """A trie with its δ, improved in place. Words less likely than `floor` are left out."""

    def __init__(self, prices: Prices, budget: Budget) -> None:
        self.prices, self.budget, self.floor = prices, budget, 0.0
        self.words = all_words(prices, 1)
        self._lasting = self.words.lasting()
        self.delta = np.append(0.0, prices.worth)
        self._memory = np.empty(0)

    @property
    def max_nodes(self) -> int:
        by_time = self.budget.seconds / seconds_per_node(self.prices) / TYPICAL_SWEEPS
        return int(min(self.budget.memory / bytes_per_node(self.prices), by_time, 2**31 - 100))

    def _scratch(self, entries: int) -> Floats:
        """Working memory, the same for every step: touching fresh pages costs several sweeps."""
        if len(self._memory) < entries:
            self._memory = np.empty(max(entries, min(4 * entries, 5 * self.max_nodes)))
        return self._memory[:entries]

    def _charge(self, sweeps: float = 1) -> None:
        seconds = _SECONDS_PER_SWEEP + self.words.size * seconds_per_node(self.prices)
        self.budget.spend(sweeps * seconds, "the trie")

    def adopt(self, words: Words, delta: Floats) -> None:
        self.words, self.delta, self._lasting = words, delta, words.lasting()

    def rebuild(self, bonus: Floats = _NO_BONUS) -> None:
        """Choose the words anew, by one step of policy improvement."""
        prices, size = self.prices, self.words.size
        threshold, capacity = (
            -_MARGIN * min(prices.eta, 1 / prices.max_length),
            3 * size + _LEAST_CAPACITY,
        )
        while True:
            capacity = max(min(capacity, self.max_nodes), 4 * len(prices.worth))
            future, rest = np.split(self._scratch(size + 2 * capacity), [size])
            look_ahead(self.words, self._lasting, prices, self.delta, future)
            sum_over_suffixes(self.words, future)
            words, delta = rebuild(self.words, future, bonus, prices, threshold, self.floor, rest)
            if len(delta):
                break
            if capacity >= self.max_nodes:
                raise BudgetError(f"the trie has outgrown the {capacity:,} nodes of its budget")
            capacity *= 4
        self.adopt(words, delta)
        self._charge(_rebuild_sweeps(prices))

    def _iterate(
        self, update: Callable[..., None], delta: Floats, tolerance: float, sweeps: int = 10**9
    ) -> None:
        """Without a number of `sweeps`, this reaches the tolerance or exhausts the budget."""
        ahead, rest = np.split(self._scratch(5 * len(delta)), [len(delta)])

        def sweep(point: Floats, image: Floats) -> None:
            self._charge()
            look_ahead(self.words, self._lasting, self.prices, point, ahead)
            update(ahead, image)

        anderson.iterate(sweep, delta, tolerance, sweeps, rest)

    def _improve(self, ahead: Floats, image: Floats) -> None:
        improve(self.words, self.prices, ahead, image)

    def grow(self, settled: float) -> None:
        """Rebuild and evaluate in turns until a rebuild adds less than this share of words."""
        while True:
            before = self.words.size
            self.rebuild()
            if self.words.size <= before * (1 + settled):
                return
            self._iterate(self._improve, self.delta, TOLERANCE, _SWEEPS_PER_REBUILD)

    def converge(self) -> None:
        """Solve the problem in which only the present words may be sent."""
        self._iterate(self._improve, self.delta, TOLERANCE)
        longer = self.delta[self.words.starts[2] :]
        longer[longer <= TIE] = 0

    def _residuals(self) -> tuple[float, float, Floats]:
        """The residual on the trie and off it, and what extending each word could add."""
        excess, best = np.split(self._scratch(2 * self.words.size), 2)
        look_ahead(self.words, self._lasting, self.prices, self.delta, excess)
        excess -= self.delta
        sum_over_suffixes(self.words, excess)
        on_trie = certificate.residual_on_trie(self.words, self.prices, self.delta, excess)
        best[:] = excess
        certificate.best_extension(self.words, self.prices.eta, best)
        off_trie = certificate.residual_off_trie(self.words, self.prices, best)
        best -= excess
        return on_trie, off_trie, best

    def residual(self) -> float:
        """A bound on the error of g. With a floor, g is the cost of the trie's own policy."""
        on_trie, off_trie, _ = self._residuals()
        return on_trie if self.floor else max(on_trie, off_trie)

    def certify(self) -> float:
        """Converge, adding the words that the certificate finds missing; the final residual."""
        while True:
            self.converge()
            on_trie, off_trie, bonus = self._residuals()
            if max(on_trie, off_trie) <= CERTIFIED:
                return max(on_trie, off_trie)
            if off_trie <= CERTIFIED:
                raise BudgetError(f"rounding leaves the trie with a residual of {on_trie:.2g}")
            self.rebuild(bonus.copy())

    def age_mass(self) -> Floats:
        """`mass_by_length` of the present policy's δ when the reward is the age."""
        update, ages = partial(evaluate_age, self.words, self.delta > 0), np.zeros(self.words.size)
        rounding = _ROUNDING * self.words.longest**2
        self._iterate(update, ages, max(AGE_TOLERANCE, rounding))
        self._memory = np.empty(0)
        return mass_by_length(self.words, self.prices, ages)
