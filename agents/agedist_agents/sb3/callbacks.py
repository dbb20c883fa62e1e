"""Measuring any SB3 model against the optimum while it trains."""

from stable_baselines3.common.callbacks import BaseCallback

from agedist_agents.curves import log_score, quick_score
from agedist_agents.sb3.adapter import as_policy
from agedist_baselines import Score, Solution
from agedist_baselines.support.divergence import DivergedError
from agedist_env import Problem
from agedist_env.support.errors import warn, whole_number


class GapCallback(BaseCallback):
    """An SB3 callback that logs the model's optimality gap as `agedist/gap` while it learns.

    The figures go to the model's logger, and so to TensorBoard if the model has `tensorboard_log`.
    They are estimates, from a short simulation of the model's deterministic policy. If training
    diverges, there is a warning in place of a score, and training goes on.

    Args:
        problem: The problem to score the model on.
        every: The steps between two scores. There is also one at the end.
        solution: The reference; by default as in `evaluate`.

    Attributes:
        history: A pair (steps, `Score`) for each score so far.

    Raises:
        InputError: When training starts, if `as_policy` refuses the model.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> problem = Problem(eta=1)
        >>> callback = GapCallback(problem, every=20)
        >>> _ = A2C("MlpPolicy", AgeDistortionVecEnv(4, problem)).learn(40, callback)
        >>> [steps for steps, score in callback.history]
        [20, 40]
    """

    def __init__(
        self, problem: Problem, every: int = 50_000, *, solution: Solution | None = None
    ) -> None:
        super().__init__()
        self.problem = problem
        self.solution = solution
        self.every = whole_number("every", every, 1)
        self.history: list[tuple[int, Score]] = []
        self._last_try = 0

    def _on_training_start(self) -> None:
        # The policy follows the model as it learns. A refusal comes now, before any work is lost.
        self._policy = as_policy(self.model, self.problem)

    def _measure(self, interval: int) -> None:
        """Take a score, if the last one is at least this many steps old."""
        if self.num_timesteps < self._last_try + interval:
            return
        self._last_try = self.num_timesteps
        try:
            score = quick_score(self._policy, self.problem, self.solution)
        except DivergedError as error:  # raising it would cost the user what `learn` returns
            warn(f"no gap at step {self.num_timesteps:,}, since {error}")
        else:
            self.history.append((self.num_timesteps, score))
            log_score(self.logger, self.num_timesteps, score)

    def _on_step(self) -> bool:
        self._measure(self.every)
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # measured before the last update
        self._measure(0)
