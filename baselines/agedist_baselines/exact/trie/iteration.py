"""Policy iteration on the trie: choosing its words, and solving for δ on them, in turns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from agedist_baselines.exact.trie import certificate
from agedist_baselines.exact.trie.rebuilding import rebuild
from agedist_baselines.exact.trie.scaled_problem import ScaledProblem
from agedist_baselines.exact.trie.sweeps import evaluate_age, improve, look_ahead
from agedist_baselines.exact.trie.words import (
    Words,
    all_words,
    mass_by_length,
    sum_over_suffixes,
)
from agedist_baselines.support import anderson, nominal_costs
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.values.value_function import TIE
from agedist_env.support.arrays import Floats

_TOLERANCE = 1e-12  # on δ, in units of v_max/μ
_CERTIFIED_RESIDUAL = 2e-10  # the largest that counts as optimal, in units of v_max/μ
_AGE_TOLERANCE = 1e-9  # on the largest residual when the age is evaluated, in slots
_SUFFIX_SUM_ERROR = 1e-14  # rounding in a sum of ages is this times the longest word's square
_TYPICAL_SWEEPS = 90  # in a whole solve
_UNLIMITED_SWEEPS = 10**9
_SWEEPS_PER_REBUILD = 4
_KEEPING_MARGIN = 0.04  # words within this many η of being sent are kept, to save late rebuilds
_LEAST_CAPACITY = 2**16  # nodes; a rebuild first gets room for this many, and thrice the old ones
_MOST_NODES = 2**31 - 100  # nodes are numbered in 32 bits
_SCRATCH_PER_NODE = 5  # entries in a sweep: G, and four for Anderson acceleration
_USUAL_HEIGHT = 100  # few words have descendants further below them
_NO_BONUS = np.zeros(0)


def _bytes_per_node(scaled: ScaledProblem) -> int:
    """The peak, which is in a rebuild: the old and the new trie, and the scratch space."""
    follow = 4 * scaled.levels
    links_levels_and_delta = 18
    silence = 8 * scaled.sporadic
    scratch = 16 + anderson.BYTES_PER_ENTRY
    return 2 * (follow + links_levels_and_delta + silence) + scratch


def _seconds_per_node(scaled: ScaledProblem) -> float:
    """The nominal time of one node in one sweep."""
    if scaled.success:
        return nominal_costs.TRIE_NODE_GEOMETRIC
    gaps = min(len(scaled.gap_pmf), _USUAL_HEIGHT)
    passes = 2 if scaled.sporadic else 1
    return (nominal_costs.TRIE_NODE_ANY_LAW + nominal_costs.TRIE_NODE_PER_GAP * gaps) * passes


class Iteration:
    """A trie with its δ, improved in place. It starts with the words of one packet.

    An exact solve calls `grow` and then `certify`. Any method raises `BudgetError` once the budget
    is spent.

    Attributes:
        scaled: The problem. It may be changed between calls, which makes δ a warm start.
        budget: Pays for every sweep.
        floor: Words less likely than this are left out. Above 0, this gives the pruned trie.
        words: The trie.
        delta: δ by node, in units of v_max/μ.
    """

    def __init__(self, scaled: ScaledProblem, budget: Budget) -> None:
        self.scaled = scaled
        self.budget = budget
        self.floor = 0.0
        self._memory = np.empty(0)
        self.adopt(all_words(scaled, 1), np.append(0.0, scaled.rewards))

    @property
    def max_nodes(self) -> int:
        """The size of the largest trie that the budget can hold and solve."""
        by_memory = self.budget.memory / _bytes_per_node(self.scaled)
        by_time = self.budget.seconds / _seconds_per_node(self.scaled) / _TYPICAL_SWEEPS
        return int(min(by_memory, by_time, _MOST_NODES))

    def adopt(self, words: Words, delta: Floats) -> None:
        """Go on from this trie and its δ."""
        self.words = words
        self.delta = delta
        self._saturated = words.saturated()

    def grow(self, settled: float) -> None:
        """Rebuild and sweep in turns, until a rebuild adds less than the share `settled`."""
        while True:
            size_before = self.words.size
            self._rebuild()
            if self.words.size <= size_before * (1 + settled):
                return
            self._iterate(self._improve, self.delta, _TOLERANCE, _SWEEPS_PER_REBUILD)

    def converge(self) -> None:
        """Solve the problem in which only the present words may be sent."""
        self._iterate(self._improve, self.delta, _TOLERANCE)
        self.break_ties(TIE)

    def break_ties(self, tie: float) -> None:
        """Set δ to 0 where an older packet gains at most `tie`, so that the fresher is sent."""
        longer_words = self.delta[self.scaled.levels + 1 :]
        longer_words[longer_words <= tie] = 0

    def residual(self) -> float:
        """A bound on the error of J*; with a floor, on that of the cost of the trie's policy."""
        on_trie, off_trie, _ = self._residuals()
        return on_trie if self.floor else max(on_trie, off_trie)

    def certify(self) -> float:
        """Converge, adding the words that the certificate finds missing. Returns the residual."""
        while True:
            self.converge()
            on_trie, off_trie, bonus = self._residuals()
            if max(on_trie, off_trie) <= _CERTIFIED_RESIDUAL:
                return max(on_trie, off_trie)
            if off_trie <= _CERTIFIED_RESIDUAL:
                raise BudgetError(f"rounding leaves the trie with a residual of {on_trie:.2g}")
            self._rebuild(bonus.copy())  # it lies in the scratch space, which a rebuild uses

    def age_mass(self) -> Floats:
        """Evaluate the present policy with the age as its reward; `mass_by_length` of that δ."""
        is_sent = self.delta > 0
        age_delta = np.zeros(self.words.size)
        tolerance = max(_AGE_TOLERANCE, _SUFFIX_SUM_ERROR * self.words.longest**2)
        self._iterate(partial(evaluate_age, self.words, is_sent), age_delta, tolerance)
        self._memory = np.empty(0)
        return mass_by_length(self.words, self.scaled, age_delta)

    def _scratch(self, entries: int) -> Floats:
        """Working memory, the same for every step: touching fresh pages costs several sweeps."""
        if len(self._memory) < entries:
            with_room_to_grow = min(4 * entries, _SCRATCH_PER_NODE * self.max_nodes)
            self._memory = np.empty(max(entries, with_room_to_grow))
        return self._memory[:entries]

    def _charge(self, sweeps: float = 1) -> None:
        seconds = nominal_costs.TRIE_SWEEP + self.words.size * _seconds_per_node(self.scaled)
        self.budget.spend(sweeps * seconds, "the trie")

    def _rebuild(self, bonus: Floats = _NO_BONUS) -> None:
        """Choose the words anew, by one step of policy improvement."""
        scaled = self.scaled
        size = self.words.size
        threshold = -_KEEPING_MARGIN * min(scaled.eta, 1 / scaled.max_length)
        capacity = 3 * size + _LEAST_CAPACITY
        while True:
            capacity = max(min(capacity, self.max_nodes), 4 * scaled.levels)
            future, scratch = np.split(self._scratch(size + 2 * capacity), [size])
            look_ahead(self.words, self._saturated, scaled, self.delta, future)
            sum_over_suffixes(self.words, future)
            rebuilt = rebuild(self.words, future, bonus, scaled, threshold, self.floor, scratch)
            if rebuilt is not None:
                break
            if capacity >= self.max_nodes:
                raise BudgetError(f"the trie has outgrown the {capacity:,} nodes of its budget")
            capacity *= 4
        self.adopt(*rebuilt)
        self._charge(sweeps=max(2, scaled.levels / 2))  # it tries every level after every word

    def _iterate(
        self,
        update: Callable[[Floats, Floats], None],
        delta: Floats,
        tolerance: float,
        max_sweeps: int = _UNLIMITED_SWEEPS,
    ) -> None:
        """Sweep `delta` towards a fixed point. `update(G, new δ)` is a sweep's second half."""
        ahead, scratch = np.split(self._scratch(_SCRATCH_PER_NODE * len(delta)), [len(delta)])

        def sweep(old_delta: Floats, new_delta: Floats) -> None:
            self._charge()
            look_ahead(self.words, self._saturated, self.scaled, old_delta, ahead)
            update(ahead, new_delta)

        anderson.iterate(sweep, delta, tolerance, max_sweeps, scratch)

    def _improve(self, ahead: Floats, new_delta: Floats) -> None:
        improve(self.words, self.scaled, ahead, new_delta)

    def _residuals(self) -> tuple[float, float, Floats]:
        """The residual on the trie and off it, and what further arrivals could add to each word."""
        excess, best = np.split(self._scratch(2 * self.words.size), 2)
        look_ahead(self.words, self._saturated, self.scaled, self.delta, excess)
        excess -= self.delta
        sum_over_suffixes(self.words, excess)
        on_trie = certificate.residual_on_trie(self.words, self.scaled, self.delta, excess)

        best[:] = excess
        certificate.best_extension(self.words, self.scaled.eta, best)
        off_trie = certificate.residual_off_trie(self.words, self.scaled, best)
        best -= excess
        return on_trie, off_trie, best
