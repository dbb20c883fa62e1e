"""The frames of `render`, which need a memory of each environment's last step."""

from collections.abc import Sequence

import numpy as np

from agedist_env.support.arrays import Array, Floats, Ints
from agedist_env.variants.dynamics import AGE, DETAIL, KEPT, LOST, SENT, SENT_END, SHIFT, Dynamics
from agedist_env.variants.pictures import Step
from agedist_env.variants.variant import Variant


class Camera:
    """Watches the steps of a batch, so that a picture can show what each one did."""

    def __init__(self, variants: Sequence[Variant], dynamics: Dynamics) -> None:
        self._variants = variants  # of each problem
        self._dynamics = dynamics
        self._before = dynamics.observe()
        self._actions = np.full(dynamics.count, -1)  # negative where an episode has just begun
        self._outcome = np.zeros((DETAIL + 1, dynamics.count))

    def step(self, actions: Ints) -> Floats:
        """Step the dynamics, and remember the step."""
        self._before = self._dynamics.observe()
        self._actions = actions.astype(np.int64)
        self._outcome = self._dynamics.step(actions)
        return self._outcome

    def forget(self, rows: Sequence[int] | Ints) -> None:
        """Note that these rows have begun a new episode."""
        self._actions[rows] = -1

    def _last_step(self, row: int) -> Step | None:
        if self._actions[row] < 0:
            return None
        state = self._dynamics.state[row].tolist()
        outcome = self._outcome[:, row].tolist()
        return Step(
            before=self._before[row],
            action=int(self._actions[row]),
            kept=state[KEPT],
            sent_end=state[SENT_END],
            shift=state[SHIFT],
            sent=outcome[SENT],
            lost=outcome[LOST],
            age=int(outcome[AGE]),
        )

    def frames(self) -> list[Array]:
        """A picture for each environment."""
        running = self._dynamics.running
        return [
            self._variants[running[row]].as_image(observation, self._last_step(row))
            for row, observation in enumerate(self._dynamics.observe())
        ]
