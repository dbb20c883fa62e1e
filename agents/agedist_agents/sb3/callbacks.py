"""Measuring any SB3 model against the optimum while it trains."""

from stable_baselines3.common.callbacks import BaseCallback

from agedist_agents.curves import log_score, quick_score
from agedist_agents.sb3.adapter import as_policy
from agedist_baselines import Score, Solution
from agedist_env import Problem
from agedist_env.support.errors import whole_number


class GapCallback(BaseCallback):
    """Log the true gap to J* as `agedist/gap`, every `every` steps and at the end.

    It goes to the model's logger, so to TensorBoard if the model has `tensorboard_log`. The
    figures are estimates from a short simulation. `history` keeps each (steps, `Score`). It
    takes the models that `as_policy` does.
    """

    def __init__(
        self, problem: Problem, every: int = 50_000, *, solution: Solution | None = None
    ) -> None:
        super().__init__()
        self.problem, self.solution = problem, solution
        self.every = whole_number("every", every, 1)
        self.history: list[tuple[int, Score]] = []

    def _on_training_start(self) -> None:
        # The policy follows the model as it learns. A refusal comes now, before any work is lost.
        self._policy = as_policy(self.model, self.problem)

    def _measure(self, interval: int) -> None:
        if self.num_timesteps >= interval + (self.history[-1][0] if self.history else 0):
            score = quick_score(self._policy, self.problem, self.solution)
            self.history.append((self.num_timesteps, score))
            log_score(self.logger, self.num_timesteps, score)

    def _on_step(self) -> bool:
        self._measure(self.every)
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # measured before the last update
        self._measure(0)
