"""One step of policy improvement, by simulating the policy after each alternative action."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agedist_baselines.adp.model import PostDecisionModel
from agedist_baselines.adp.prefixes import Prefixes, is_sporadic
from agedist_baselines.adp.reading import ValueReader
from agedist_baselines.adp.user_functions import Worth
from agedist_baselines.sampling.chains import ask, has_memory
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.value_function import TIE, cost_unit
from agedist_env import InputError, Problem, action_masks
from agedist_env.observations import Policy, checked_observations, require_policy
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import whole_number

_BATCH_ENTRIES = 2**20
_REMEMBERED_ENTRIES = 2**25


@dataclass(frozen=True, eq=False)
class _Rollout:
    """The improved policy. It remembers its answers, since each takes many simulations."""

    model: PostDecisionModel
    policy: Policy
    scenarios: Ints  # [step, sample, freshest entry before − 1]: the arrivals of that step
    terminal: ValueReader | None
    answers: dict[bytes, int] = field(default_factory=dict)

    @property
    def _made_for(self) -> Problem:
        return self.model.problem

    def _gains(self, buffers: Ints, tried: Ints, own: Ints) -> Floats:
        """[buffer, scenario]: the sum of rewards after the action `tried`, less that after `own`.

        In `states` and `chosen`, the first half of the rows are the runs after `tried`, and the
        second half their partners after `own`.
        """
        model = self.model
        horizon, samples = self.scenarios.shape[:2]
        states = np.tile(np.repeat(buffers, samples, axis=0), (2, 1))
        chosen = np.repeat(np.append(tried, own), samples)
        gains = np.zeros(len(states) // 2)
        apart = np.arange(len(gains))  # the pairs of runs that still hold different packets
        for step in range(horizon + 1):
            paid = model.rewards(states)[np.arange(len(states)), chosen]
            gains[apart] += paid[: len(apart)] - paid[len(apart) :]
            # Two runs that keep equally many packets keep the same ones, and never part again.
            differ = chosen[: len(apart)] != chosen[len(apart) :]
            apart = apart[differ]
            states = states[np.tile(differ, 2)]
            chosen = chosen[np.tile(differ, 2)]
            if not len(apart) or step == horizon:
                break
            # A sporadic source's arrivals do not depend on the level, and partners must share them.
            freshest = np.tile(states[: len(apart), 0], 2)
            arrivals = self.scenarios[step, np.tile(apart % samples, 2), freshest - 1]
            states = model.join(model.keep(states, chosen), arrivals)
            chosen = ask(self.policy, states, model.problem)
        if self.terminal and len(apart):
            left = self.terminal.as_given(Prefixes.of_length(model.problem, states, chosen))
            gains[apart] += left[: len(apart)] - left[len(apart) :]
        return gains.reshape(-1, samples)

    def _improve(self, buffers: Ints) -> Ints:
        """The action whose mean gain is furthest above its standard error, or else the policy's."""
        problem = self.model.problem
        samples = self.scenarios.shape[1]
        own = ask(self.policy, buffers, problem)
        alternatives = action_masks(buffers, problem, "useful")
        alternatives[np.arange(len(own)), own] = False
        all_rows, all_ages = np.nonzero(alternatives)
        evidence = np.zeros(alternatives.shape)
        step = max(1, _BATCH_ENTRIES // samples // buffers.shape[1])
        for first in range(0, len(all_rows), step):
            rows = all_rows[first : first + step]
            ages = all_ages[first : first + step]
            gains = self._gains(buffers[rows], ages, own[rows])
            evidence[rows, ages] = gains.mean(axis=1) - gains.std(axis=1, ddof=1) / np.sqrt(samples)
        convincing = evidence.max(axis=1) > TIE * cost_unit(problem)
        return np.where(convincing, evidence.argmax(axis=1), own)

    def __call__(self, observations: Any) -> Ints:
        buffers = checked_observations(observations, self.model.problem)
        keys = [row.tobytes() for row in buffers.astype(self.scenarios.dtype)]
        if len(self.answers) * (buffers.shape[1] + 100) > _REMEMBERED_ENTRIES:
            self.answers.clear()
        new = {key: row for row, key in enumerate(keys) if key not in self.answers}
        if new:
            actions = self._improve(buffers[list(new.values())])
            self.answers.update(zip(new, actions.tolist(), strict=True))
        return np.array([self.answers[key] for key in keys], np.int64)


def rollout(
    policy: Policy,
    problem: Problem,
    *,
    samples: int = 128,
    horizon: int = 30,
    terminal: Worth | None = None,
    seed: int = 0,
) -> Policy:
    """Improve a policy by lookahead: try each useful action, follow `policy`, and take the best.

    All actions face the same scenarios, which are drawn once, so the result is deterministic if
    `policy` is. It departs from `policy` only for a gain of over one standard error.

    Args:
        policy: The policy to improve. It must have no memory.
        problem: A packet, erasure or sporadic problem.
        samples: The number of scenarios.
        horizon: The most speaking times in a scenario.
        terminal: A W for the packets that are still kept at the horizon.
        seed: For the scenarios.

    Returns:
        A callable from a batch of default observations to their actions.

    Raises:
        InputError: If the policy has memory, or another argument is unusable.

    Example:
        >>> from agedist_baselines import freshest
        >>> improved = adp.rollout(freshest, Problem(eta=1), samples=16)
        >>> improved(np.array([[1, 2, 1, 0]]))
        array([1])
    """
    require_policy(policy)
    if has_memory(policy):
        raise InputError(
            "the policy has memory, and a rollout starts it from buffers without a past; "
            "give a policy of the observation alone"
        )
    model = PostDecisionModel(problem)
    generator = generator_for(seed, Purpose.ROLLOUT)
    horizon = whole_number("horizon", horizon, 1)
    samples = whole_number("samples", samples, 2)
    count = len(problem.values)
    levels = np.tile(np.arange(count) + 1, samples)
    # A sporadic source's rows also count slots, up to K.
    compact = np.min_scalar_type(max(count, problem.buffer_size * is_sporadic(problem)))
    steps = [model.arrivals(levels, generator).astype(compact) for _ in range(horizon)]
    scenarios = np.reshape(steps, (horizon, samples, count, -1))
    reader = None if terminal is None else ValueReader(problem, terminal)
    return _Rollout(model, policy, scenarios, reader)
