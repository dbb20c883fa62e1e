"""The policy of a run on a list of problems."""

from collections.abc import Callable

from agedist_agents.agent import LearnedPolicy
from agedist_env import InputError, Problem
from agedist_env.problem import require_problem
from agedist_env.problem_lists import require_same_shape
from agedist_env.support.arrays import Ints


def require_same_packets(name: str, problem: Problem, others_name: str, other: Problem) -> None:
    """A network learns how full a headerless packet is by counting its bits."""
    if problem.bits != other.bits:
        raise InputError(
            f"{name} has {problem.bits} bits in a packet, and {others_name} has {other.bits}; "
            "one network serves one size of packet, so train one for each"
        )


class ListPolicy(LearnedPolicy):
    """Weights that act on any problem with the list's variant and number of levels.

    `evaluate`, `explain` and `replay` take it as it is, and call `on` with their problem.
    """

    def __init__(
        self, on_longest: LearnedPolicy, build: Callable[[Problem], LearnedPolicy]
    ) -> None:
        super().__init__(on_longest.trained_on, on_longest.weights, on_longest.horizon)
        self._build = build

    def on(self, problem: Problem) -> LearnedPolicy:
        """The policy for this problem's default observations, with its context and its mask."""
        names = "the problem", require_problem(problem), "each that the policy was trained on"
        require_same_shape(*names, self.trained_on)
        require_same_packets(*names, self.trained_on)
        return self._build(problem)

    _for_problem = on  # what scores look for

    def __call__(self, observations: object) -> Ints:
        raise InputError(
            "a policy that was trained on a list must be told its problem; use policy.on(problem)"
        )

    def act(self, observations: Ints) -> Ints:
        return self(observations)
