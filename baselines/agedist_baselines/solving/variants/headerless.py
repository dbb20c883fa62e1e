"""Headerless packets, whose state is the number of bits in the buffer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from agedist_baselines.solving import certified
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.variants.baselines import Baselines, ExactMethod, Tabulate
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.theory import closed_forms
from agedist_env import Problem

if TYPE_CHECKING:
    from agedist_baselines.exact.discounted import Listing

MAX_MATRIX_ENTRIES = 25_000_000  # of the transition matrix, for exact scoring


def _by_policy_iteration(problem: Problem, budget: Budget) -> Solution:
    from agedist_baselines.exact import headerless

    values = headerless.policy_iteration(problem, budget)
    _, excess_age = headerless.long_run(problem, values.kept)
    return certified.certified_solution(values, excess_age, values.residual, "policy-iteration")


class Headerless(Baselines):
    name = "headerless"
    exact_methods: ClassVar[Mapping[str, ExactMethod]] = {"policy-iteration": _by_policy_iteration}
    sends = "bits"
    td_learner = "backlog"
    sized_by_eta = False
    few_buffers = True

    def listing(self, budget: Budget | None = None) -> "Listing":
        from agedist_baselines.exact import discounted, headerless

        if budget is None and headerless.matrix_entries(self.problem) > MAX_MATRIX_ENTRIES:
            raise BudgetError(f"a buffer of {self.problem.buffer_size} has too many states to list")
        return discounted.LengthListing(self.problem, budget)

    def long_run(self, tabulate: Tabulate) -> tuple[float, float]:
        from agedist_baselines.exact import headerless

        listing = self.listing()  # a policy is asked about one buffer of each length
        return headerless.long_run(self.problem, tabulate(listing.batches(), listing.count))

    def min_distortion(self) -> float:
        """A packet delivers at most N bits on average, or one Tunstall word."""
        problem = self.problem
        code = problem.code
        bits = float(code.probs @ code.lengths) if code else problem.bits or 0
        return problem.mean_value * max(0.0, 1 - bits / problem.mean_gap)

    def max_eta(self) -> float:
        """A bit kept is worth at most E[V]/μ later. With a code, it can also gain at once."""
        plain = self.problem.mean_value / self.problem.mean_gap
        if self.problem.code is None:
            return plain
        from agedist_baselines.exact import headerless

        return max(plain, headerless.freshest_price(self.problem))

    @property
    def freshest_reach(self) -> int:
        return self.problem.buffer_size

    def closed_form(self, strategy: str, parameter: int) -> tuple[float, float] | None:
        """Known for the threshold rule with geometric interspeaking times."""
        is_geometric = 0 < self.problem.gap_law.success < 1
        if strategy != "threshold" or not is_geometric:
            return None
        return closed_forms.threshold(self.problem, parameter)
