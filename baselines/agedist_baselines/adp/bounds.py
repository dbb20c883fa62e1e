"""A lower bound on J* from the user's own value function."""

from dataclasses import dataclass

import numpy as np

from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.count_age import count_age_values
from agedist_baselines.adp.model import PostDecisionModel, Worth, shortened
from agedist_baselines.sampling.following import Penalty
from agedist_baselines.sampling.paths import Envelope
from agedist_baselines.sampling.relaxation import relax
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_baselines.values.suffix_values import Buffers, SuffixValues, Terms
from agedist_env import InputError, Problem
from agedist_env.problem import require_same_problem, useful_size
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import finite_number, whole_number


@dataclass(frozen=True)
class Bound:
    """J* ≥ `lower` with probability `confidence`; `estimate` is the sample mean behind it."""

    lower: float
    estimate: float
    stderr: float
    confidence: float


@dataclass(frozen=True)
class _SampledPenalty:
    """The increments of the user's f = max(reward + W), and of an estimate of its expectation.

    An unbiased estimate keeps the bound valid, and only its noise loosens it. So the part of f
    that `control` shares is taken exactly, and only the difference is sampled.
    """

    model: PostDecisionModel
    worth: Worth
    control: SuffixValues
    samples: int
    generator: np.random.Generator

    def _differences(self, windows: Ints) -> Floats:
        """The user's f less the control's, for each number of the freshest packets."""
        own = np.maximum.accumulate(self.model.action_values(windows, self.worth), axis=1)
        return np.asarray(own - self.control.terms(windows)[0].cumsum(axis=1))

    def __call__(self, buffers: Buffers, terms: Terms) -> None:
        """As `SuffixValues.read_terms`."""
        size = self.model.problem.buffer_size
        width = min(size, terms[0].shape[1])
        # An entry's terms depend on no older one, so those past the end do no harm.
        seen = buffers.entries[buffers.starts[:, None] + np.arange(size)]
        sources = np.repeat(seen, self.samples, axis=0)
        arrivals = self.model.arrivals(sources[:, 0], self.generator)
        ends = np.minimum(np.count_nonzero(arrivals, axis=1)[:, None] + np.arange(size), size) - 1
        following = np.take_along_axis(
            self._differences(self.model.join(sources, arrivals)), ends, 1
        )
        expected = following.reshape(len(seen), self.samples, size).mean(axis=1)
        deltas, aheads = self.control.terms(seen)
        deltas += np.diff(self._differences(seen), prepend=expected[:, :1])
        aheads[:, : size - 1] += np.diff(expected)
        for target, found in zip(terms, (deltas, aheads), strict=True):
            target[:, :width], target[:, width:] = found[:, :width], 0.0


def lower_bound(
    problem: Problem,
    worth: Worth,
    *,
    max_age: int | None = None,
    steps: int = 16_000,
    samples: int = 8,
    confidence: float = 0.99,
    seed: int = 0,
) -> Bound:
    """Bound J* from below by path relaxation, with the penalty that `worth` implies.

    The bound holds for any `worth`, and is the tighter the closer it is to the optimal one.

    Args:
        problem: A packet problem.
        worth: W, from a batch of kept buffers with `max_age` entries to their values.
        max_age: W reads no packet this old. By default that of `FittedValues`, or else K.
        steps: Speaking times to sample.
        samples: Draws of the arrivals at each, to estimate the expected next value.
        confidence: One-sided.
        seed: For all sampling.
    """
    if not 0.5 <= finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence}; give a number from 0.5 to below 1")
    steps, generator = whole_number("steps", steps, 1), generator_for(seed, Purpose.LOWER_BOUND)
    if isinstance(worth, BuiltInValues):
        require_same_problem("the value function", worth.problem, problem)
        penalty = Penalty.of(worth.table)
    else:
        short = shortened(problem, getattr(worth, "max_age", None) if max_age is None else max_age)
        short = shortened(short, useful_size(short))
        control, draws = count_age_values(short).table, whole_number("samples", samples, 1)
        read = _SampledPenalty(PostDecisionModel(short), worth, control, draws, generator)
        penalty = Penalty(problem, read, control.base_cost, useful_size(problem))
    burn_in = Envelope.survey(problem, Budget(1.0, 0.0), generator).burn_in
    # The user's function may not bear being called from two threads.
    found = relax(penalty, steps, burn_in, generator, threads=False).lower
    return Bound(found.mean - found.margin(confidence), found.mean, found.stderr, confidence)
