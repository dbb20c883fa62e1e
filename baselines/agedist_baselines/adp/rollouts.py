"""One step of policy improvement, by simulating the policy after each alternative action."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agedist_baselines.adp.model import PostDecisionModel, Worth, on_prefixes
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
    model: PostDecisionModel
    policy: Policy
    scenarios: Ints  # [step, sample, freshest level − 1]: that gap's arrivals
    terminal: Worth | None
    answers: dict[bytes, int] = field(default_factory=dict)

    def _gains(self, buffers: Ints, actions: Ints) -> Floats:
        """[pair, sample]: the reward after `actions[0]` less that after `actions[1]`."""
        model, samples = self.model, self.scenarios.shape[1]
        states = np.tile(np.repeat(buffers, samples, axis=0), (2, 1))
        chosen = np.repeat(actions.ravel(), samples)
        gains, apart = np.zeros(len(states) // 2), np.arange(len(states) // 2)
        for step in range(len(self.scenarios) + 1):
            paid = model.rewards(states)[np.arange(len(states)), chosen]
            gains[apart] += paid[: len(apart)] - paid[len(apart) :]
            # Two runs that keep equally many packets keep the same ones, and never part again.
            differ = np.tile(chosen[: len(apart)] != chosen[len(apart) :], 2)
            states, chosen, apart = states[differ], chosen[differ], apart[differ[: len(apart)]]
            if not len(apart) or step == len(self.scenarios):
                break
            arrivals = self.scenarios[step, np.tile(apart % samples, 2), states[:, 0] - 1]
            states = model.join(model.keep(states, chosen), arrivals)
            chosen = ask(self.policy, states, model.problem)
        if self.terminal and len(apart):
            left = on_prefixes(self.terminal, states, np.arange(len(states)), chosen, 1)
            gains[apart] += left[: len(apart)] - left[len(apart) :]
        return gains.reshape(-1, samples)

    def _improve(self, buffers: Ints) -> Ints:
        problem, samples = self.model.problem, self.scenarios.shape[1]
        own = ask(self.policy, buffers, problem)
        alternatives = action_masks(buffers, problem, "useful")
        alternatives[np.arange(len(own)), own] = False
        rows, ages = np.nonzero(alternatives)
        evidence, step = (
            np.zeros(buffers.shape),
            max(1, _BATCH_ENTRIES // samples // buffers.shape[1]),
        )
        for first in range(0, len(rows), step):
            row, age = rows[first : first + step], ages[first : first + step]
            gains = self._gains(buffers[row], np.array([age, own[row]]))
            evidence[row, age] = gains.mean(axis=1) - gains.std(axis=1, ddof=1) / np.sqrt(samples)
        return np.where(
            evidence.max(axis=1) > TIE * cost_unit(problem), evidence.argmax(axis=1), own
        )

    def __call__(self, observations: Any) -> Ints:
        buffers = checked_observations(observations, self.model.problem)
        keys = [row.tobytes() for row in buffers.astype(np.int8)]
        if len(self.answers) * (buffers.shape[1] + 100) > _REMEMBERED_ENTRIES:
            self.answers.clear()
        new = {key: row for row, key in enumerate(keys) if key not in self.answers}
        if new:
            self.answers.update(
                zip(new, self._improve(buffers[list(new.values())]).tolist(), strict=True)
            )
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
    """A policy that tries each useful action, follows `policy` after it, and takes the best.

    All actions face the same `samples` scenarios of up to `horizon` speaking times, drawn once,
    so the result is deterministic if `policy` is. It departs from `policy` only for a gain of
    over one standard error. `terminal` values the packets still kept at the horizon.
    """
    require_policy(policy)
    if has_memory(policy):
        raise InputError(
            "the policy has memory, and a rollout starts it from buffers without a past; "
            "give a policy of the observation alone"
        )
    model, generator = PostDecisionModel(problem), generator_for(seed, Purpose.ROLLOUT)
    shape = whole_number("horizon", horizon, 1), whole_number("samples", samples, 2)
    levels = np.tile(np.arange(len(problem.values)) + 1, shape[1])
    steps = [model.arrivals(levels, generator).astype(np.int8) for _ in range(shape[0])]
    return _Rollout(model, policy, np.reshape(steps, (*shape, -1, problem.buffer_size)), terminal)
