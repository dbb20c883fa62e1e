"""Sampling a policy's discounted sum of rewards from given buffers: H of `values.discounting`.

A *rollout* is one draw of all arrivals and speaking times, which every buffer sees. Its runs from
two buffers soon hold the same one, and from then on have the same mean reward. So a difference of
two values needs the runs only until they have met, and has little noise.

The first buffer's own value takes runs that end when their weight is negligible, and the rest
counts at their late mean. Standard errors are over batches that share no call of a random policy.
"""

import math
from collections.abc import Sequence

import numpy as np

from agedist_baselines.exact.headerless import sent_value
from agedist_baselines.sampling.chains import AnyPolicy, Chains, Snapshot, has_memory
from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.support.threads import checkpoint
from agedist_baselines.theory.overflow import silences
from agedist_baselines.values.discounting import Discounting
from agedist_env import InputError
from agedist_env.support.arrays import Floats, Ints
from agedist_env.variants import variant_of
from agedist_env.variants.dynamics import CLOCK, GAP, LENGTH

_LEFT_OUT = 1e-4  # the weight of the steps after a run's end, which count at its late mean reward
_LONGEST_RUN = 10**6
_PATIENCE = 100  # without a discount, runs must meet within this many default warm-ups


class Returns:
    """The runs of one policy, for one reward and discount."""

    def __init__(self, policy: AnyPolicy, discounting: Discounting) -> None:
        self._policy = policy
        self._discounting = discounting
        self._problem = problem = discounting.speaking
        self._variant = variant_of(problem)
        discount = discounting.discount
        if discount == 1 and has_memory(policy):
            raise InputError(
                "gamma is 1, and the policy has memory, so its runs from two buffers may differ "
                "for ever; give a gamma below 1"
            )
        self._steps = _PATIENCE * default_warmup(problem)
        if discount < 1:
            self._steps = math.ceil(math.log(_LEFT_OUT) / math.log(max(discount, _LEFT_OUT)))
        if self._steps > _LONGEST_RUN:
            raise InputError(
                f"gamma is {discounting.gamma!r}, which needs runs of {self._steps:,} steps; "
                "give a lower one, or gamma=1 for relative values"
            )

    def _starts(self, observations: Ints, counters: Sequence[int]) -> Snapshot:
        """Each observation on each stream, by [rollout, observation]."""
        problem, variant = self._problem, self._variant
        dynamics = variant.dynamics(problem, len(counters))
        dynamics.state[:, GAP] = 1
        dynamics.reseed(np.arange(len(counters)), counters)  # draws a channel's first erasures
        start = Snapshot.of(dynamics).take(np.arange(len(counters)).repeat(len(observations)))
        shown = np.tile(observations, (len(counters), 1))
        buffers = variant.buffers(shown)
        start.buffers[:] = np.maximum(buffers + dynamics.hidden_levels, 1)
        start.state[:, LENGTH] = ((buffers > 0) * np.arange(1, problem.buffer_size + 1)).max(axis=1)
        if self._discounting.speak_prob == 1:
            start.state[:, CLOCK] = silences(shown, problem)
        elif not has_memory(self._policy):  # `Chains` shows it no erased slots, so pass them here
            dynamics = variant.dynamics(problem, start.chains)
            dynamics.buffers[:], dynamics.state[:], dynamics.counters[:] = start
            erasures = start.state[:, CLOCK]
            for slot in range(int(erasures.max())):
                dynamics.step(np.where(slot < erasures, 0, -1))
            return Snapshot.of(dynamics)
        return start

    def _rewards(self, observations: Ints, entries: Ints) -> Floats:
        """With the bonus. Each is a mean over what the observation does not show."""
        problem = self._problem
        if problem.bits:
            sent = sent_value(problem, observations.sum(axis=1) - entries)
        else:
            levels = observations[np.arange(len(entries)), entries]
            sent = self._variant.entry_values[levels] / problem.mean_gap
        return sent - problem.eta * entries + self._discounting.bonus_of(observations, entries)

    def _weight(self, step: int) -> float:
        """The discount of a step. The second half of a run also stands for all that follows it."""
        discount = self._discounting.discount
        late_steps = (self._steps + 1) // 2
        if discount == 1 or step < self._steps - late_steps:
            return discount**step
        return discount**step + discount**self._steps / (1 - discount) / late_steps

    def sums(self, observation: Ints, counters: Sequence[int]) -> Floats:
        """H of one buffer, in each rollout."""
        chains = Chains(self._policy, self._problem, self._starts(observation[None], counters))
        sums = np.zeros(len(counters))
        for step, visit in zip(range(self._steps), chains.visits, strict=False):
            checkpoint()
            sums += self._weight(step) * self._rewards(*visit)
        return sums

    def differences(self, observations: Ints, counters: Sequence[int]) -> Floats:
        """H of each buffer less that of the first, by [rollout, buffer]."""
        count = len(observations)
        chains = Chains(self._policy, self._problem, self._starts(observations, counters))
        sums = np.zeros(len(counters) * count)
        rows = np.arange(len(sums))  # where each chain's sum goes
        firsts = rows // count * count  # the chain that each is compared with
        apart = rows != firsts
        forgets = not has_memory(self._policy)
        for step in range(self._steps):
            checkpoint()
            seen, entries = next(chains.visits)
            if forgets:
                apart &= (seen != seen[firsts]).any(axis=1)
            if not apart.any():
                return sums.reshape(-1, count)
            rewards = self._rewards(seen, entries)
            sums[rows] += self._weight(step) * (rewards - rewards[firsts]) * apart

            # The last few runs take most of the steps, so they go on alone.
            needed = apart.copy()
            needed[firsts[apart]] = True
            if forgets and needed.mean() < 0.5:
                chains = Chains(self._policy, self._problem, chains.after(entries).take(needed))
                firsts = (np.cumsum(needed) - 1)[firsts[needed]]
                rows, apart = rows[needed], apart[needed]
        if self._discounting.discount == 1:
            raise InputError(
                f"the policy's runs from two of the observations did not meet in {self._steps:,} "
                "speaking times, so their relative values cannot be sampled; give a gamma below 1"
            )
        return sums.reshape(-1, count)
