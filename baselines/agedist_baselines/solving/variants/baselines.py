"""What solving and scoring ask of a variant, and the register of variants.

Whatever loads scipy is imported where it is needed, here and in the variants: an exact answer for
the packet problem does without it, and starts a third sooner.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar

from agedist_baselines.solving.solution import Solution
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.support.progress import task
from agedist_baselines.theory import extremes
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem
from agedist_env.support.arrays import Ints

if TYPE_CHECKING:
    from agedist_baselines.exact.discounted import Listing
    from agedist_baselines.exact.finite.models import FiniteModel

# Exact scoring lists every buffer, up to this many and this many entries of observations in all.
MAX_BUFFERS = 2**21
_MAX_LISTED_ENTRIES = 2**26

ExactMethod = Callable[[Problem, Budget], Solution]
"""Gives a certified solution, or raises `BudgetError`."""
Tabulate = Callable[[Iterable[Ints], int], Ints]
"""From batches of observations, and how many there are in all, to a policy's choice in each."""


class Baselines(ABC):
    """What is known of one variant. `baselines_of(problem)` gives it for a problem."""

    name: ClassVar[str]
    """The variant's name, as in `Problem.variant`."""
    exact_methods: ClassVar[Mapping[str, ExactMethod]]
    """The exact solvers, by the `method` of `solve`. "auto" tries the first."""
    bracket_methods: ClassVar[tuple[str, ...]] = ()
    """The methods that give bounds on J* when no exact one fits."""
    sends: ClassVar[str | None] = None
    """What one transmission holds, "packets" or "bits". A `Strategy` suits it if it agrees."""
    has_approximate_dp: ClassVar[bool] = False
    """Whether the `adp` toolkit, and so the policies "count-age" and "fitted", can model it."""
    td_learner: ClassVar[str] = "packets"
    """Which of the `td` agent's learners can follow its buffer from one step to the next."""
    sized_by_eta: ClassVar[bool] = True
    """Whether η = η_max/K makes the full buffer K."""
    few_buffers: ClassVar[bool] = False
    """Whether scoring a policy exactly is quicker than sampling it, at any K."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    # Methods

    def bracket(
        self, budget: Budget, seed: int, methods: tuple[str, ...], width: float | None
    ) -> Solution:
        """The best bracket that these of `bracket_methods` give."""
        from agedist_baselines.solving.brackets.bracket import bracket

        return bracket(self.problem, budget, seed, methods, width)

    def model(self) -> type["FiniteModel"]:
        """The model that lists every buffer, where there is one."""
        raise InputError(
            f"the {self.name} variant has no packet buffers to list; give one that has"
        )

    def _require_listable(self) -> None:
        size = self.problem.buffer_size
        if self.model().count_buffers(self.problem) > min(MAX_BUFFERS, _MAX_LISTED_ENTRIES // size):
            raise BudgetError(f"a buffer of {size} has too many states to list")

    def listing(self, budget: Budget | None = None) -> "Listing":
        """Every buffer, or `BudgetError` if they are more than `budget` or an exact score takes."""
        from agedist_baselines.exact.discounted import BufferListing

        if budget is None:
            self._require_listable()
        return BufferListing(self.model(), self.problem, budget)

    def long_run(self, tabulate: Tabulate) -> tuple[float, float]:
        """A policy's exact distortion and excess age, or `BudgetError` with the reason why not."""
        from agedist_baselines.exact.finite import chain

        self._require_listable()
        model = self.model()(self.problem)
        ages = tabulate(model.batches(), model.count)
        with task("Solving the policy's Markov chain"):
            return chain.long_run(model, ages)

    # Limits

    def min_distortion(self) -> float:
        """D_min, the least distortion that any policy has, at any age."""
        return extremes.min_distortion(self.problem)

    def max_eta(self) -> float:
        """η_max, the price of age from which sending the freshest is optimal."""
        return extremes.max_eta(self.problem)

    # Strategies

    @property
    def freshest_reach(self) -> int:
        """How many entries of an observation decide what sending the freshest delivers."""
        return 1

    @abstractmethod
    def closed_form(self, strategy: str, parameter: int) -> tuple[float, float] | None:
        """The distortion and excess age of a built-in strategy, where a formula is known."""


_REGISTER: dict[str, type[Baselines]] = {}


def register(variant: type[Baselines]) -> None:
    """Make a variant known to `solve` and to scoring."""
    _REGISTER[variant.name] = variant


def baselines_of(problem: Problem) -> Baselines:
    """What is known of the problem's variant."""
    return _REGISTER[require_problem(problem).variant](problem)
