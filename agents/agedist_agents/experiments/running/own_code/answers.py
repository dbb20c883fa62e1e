"""The check by behaviour: a worker's copy of a policy must answer as the original does.

It catches what no pickle holds, such as a library's setting that was changed in memory.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import torch

from agedist_baselines import Strategy
from agedist_baselines.sampling.chains import Chains, Snapshot, ask, stepper
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Bools, Ints

_CHAINS = 128
_STEPS = 2  # so that a policy with memory uses it
# Chance gives one answer this often in one process, and never in another, once in 4^16 times.
TRIES = 16
_TIPPED_SHARE = 0.01  # of answers, which another processor's rounding may change


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    torch.default_generator.manual_seed(seed % 2**64)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Those of Python, NumPy and torch are afterwards as they were before."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def questions(problem: Problem) -> Ints:
    """A batch of observations for each of a few steps, with buffers of every length."""
    lengths = np.linspace(1, problem.buffer_size, _CHAINS).round().astype(np.int64)

    def send_oldest(observations: Ints) -> Ints:
        return np.full(len(observations), problem.buffer_size - 1)

    run = Chains(send_oldest, problem, Snapshot.full(problem, range(_CHAINS)).cut(lengths)).visits
    return np.array([observations for observations, _ in islice(run, _STEPS)])


def answer(policy: Any, batches: Ints, problem: Problem) -> Ints:
    """The policy's actions. It seeds the global generators, so even their draws can be compared."""
    seed_global_generators(0)
    act = stepper(policy.for_problem(problem) if isinstance(policy, Strategy) else policy, _CHAINS)
    return np.array([ask(act, batch, problem) for batch in batches])


@dataclass(frozen=True)
class Answers:
    """What a policy did on one problem, where the experiment began.

    Attributes:
        settled: Where it gave the same action in every try.
    """

    batches: Ints
    actions: Ints
    settled: Bools

    def require_same(self, new_copy: Callable[[], Any], problem: Problem) -> None:
        """Refuse a policy whose copies never give the original's action for some observations."""
        differs = self.settled.copy()
        for _ in range(TRIES):
            differs &= answer(new_copy(), self.batches, problem) != self.actions
            if differs.mean() <= _TIPPED_SHARE:
                return
        raise InputError(
            f"the worker's copy of this policy answers {differs.sum()} of {differs.size} "
            "observations unlike the original, so it depends on something that is not sent, such "
            "as a library's setting or a file; keep that in a variable of your own"
        )
