"""Fitting the network: damped Gauss–Newton steps (Levenberg–Marquardt) on its Bellman residual.

The backup is exact, so the residual has no noise and its gradient is a true one. Each step is on
fresh buffers. A start from random weights stalls at large K, so the fit *climbs*: it begins at a
high η, where K is small, and lowers η in stages, each of which starts from the last one's weights.

Each step is checked on buffers that it has not seen. If the residual on those is large after the
climb, the fit starts again from new weights.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from scipy import linalg

from agedist_baselines.approximate.network.lanes import LANES
from agedist_baselines.approximate.network.loss import (
    Loss,
    NormalEquations,
    States,
    block_starts,
    mean_error,
    normal_equations,
    total_loss,
)
from agedist_baselines.approximate.network.network import (
    BIASES,
    SHIFT,
    SPREAD,
    Network,
    blank_network,
    waiting_chances,
    with_weights,
)
from agedist_baselines.approximate.network.network_values import NetworkValues
from agedist_baselines.approximate.network.survey import SURVEYED, survey
from agedist_baselines.approximate.network.work import (
    longest_buffer,
    shared_bytes,
    solving_seconds,
    thread_bytes,
)
from agedist_baselines.support.budget import Budget
from agedist_baselines.support.progress import task
from agedist_baselines.support.threads import in_threads, one_blas_thread, threads_within
from agedist_baselines.values.suffix_values import Buffers
from agedist_env import Problem
from agedist_env.problem import resized, useful_size
from agedist_env.support.arrays import Floats, Ints

DrawBuffers = Callable[[int, Budget], Buffers]
"""Draws so many buffers that a good sender could hold, and charges the budget for that."""

_FIRST_SIZE = 8  # the climb starts where K is about this many interspeaking times
_GROWTH = math.sqrt(2)  # of K, from each stage to the next
_FIRST_STEPS = 20  # of the first stage
_STAGE_STEPS = 3  # of each later one
_CLIMBING_BUFFERS = 192  # for each step of the climb
_STEPS_PER_ROOT = 4  # `improve` takes this many times the root of the small steps that would fit
_LEAST_BUFFERS = 2 * LANES

# Levels of a buffer's mean error, as a share of the output scale. Converged fits have under 0.03.
_SETTLED = 0.05  # a stage with more takes extra steps
_EXTRA_STEPS = 9  # at most
_POOR_FIT = 0.1  # with more, the policy can be some tenths of a percent from the optimum
_LOST = 0.3  # with more, starting again is quicker than going on
_CHECKED_BUFFERS = 8 * LANES  # on which the finished fit's error is measured
_HELD_OUT = 2 * LANES  # further buffers, on which each step is checked
_MOST_WORSENING = 1.5  # of the error on those; they are too few to demand a gain

_FIRST_DAMPING = 1e-2  # as a share of the mean curvature
_LEAST_DAMPING = 1e-6
_TRUSTED = 0.7  # a step that gains this share of what it promised lowers the damping
_DOUBTED = 0.3  # and one that gains less than this raises it
_TRIES = 6  # of ever more damping, before a step is given up
_OUTLIER = 1.5  # a buffer counts less from this many times the usual error
_BLOCKS = 4  # for a buffer's live packets, on average
_BUFFERS_PER_SHARE = 128  # a step's buffers are shared out among threads
_MOST_SHARES = 16

_SURVEY_STEPS = (8, 20)  # of a stage, besides its start, at which the packets are surveyed


def _with_random_weights(network: Network, generator: np.random.Generator) -> Network:
    inputs, units = network.first_layer.shape
    network = with_weights(network, np.zeros(network.weights.size))
    network.first_layer[:] = generator.normal(0, 0.8 / math.sqrt(inputs), (inputs, units))
    network.second_layer[:] = generator.normal(0, 1 / math.sqrt(units), network.second_layer.shape)
    network.output_layer[BIASES, SHIFT] = -0.3  # a packet loses worth as it waits
    network.output_layer[BIASES, SPREAD] = -0.5
    return network


def stages(problem: Problem) -> list[Problem]:
    """The problems of the climb, which end with `problem` itself."""
    first_size = max(_FIRST_SIZE * problem.mean_gap, 2 * _FIRST_SIZE)
    count = math.ceil(math.log(max(problem.full_buffer_size / first_size, 1), _GROWTH))
    easier = [problem.replace(eta=problem.eta * _GROWTH**down) for down in range(count, 0, -1)]
    size = useful_size(problem)
    return [resized(stage, min(stage.full_buffer_size, size)) for stage in easier] + [problem]


class NetworkFit:
    """A network in training. Call `climb` once, and then `improve` as often as time allows."""

    def __init__(
        self,
        problem: Problem,
        buffers_of: Callable[[Problem], DrawBuffers],
        memory: float,
        generator: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._buffers_of = buffers_of
        self._generator = generator
        self._network = blank_network(problem)
        self._waiting = waiting_chances(problem.gap_law)
        self._memory = memory
        self._longest = longest_buffer(self._network, memory)
        self._errors_per_buffer = 2.0 * _BLOCKS
        self._steps = 0  # in the present stage

    def climb(self, budget: Budget) -> None:
        """Pass through the stages, and again from new weights if the fit is lost on the way."""
        climb = stages(self._problem)
        with one_blas_thread():
            while True:
                attempt = budget.part(1.0)
                self._climb_once(climb, attempt)
                if self._error < _LOST or attempt.spent > budget.left:
                    return

    def _climb_once(self, climb: list[Problem], budget: Budget) -> None:
        """A short budget makes the steps smaller, and then fewer."""
        self._network = _with_random_weights(self._network, self._generator)
        self._damping = _FIRST_DAMPING
        self._outlier = math.inf
        with task("Fitting the network", len(climb)) as advance:
            for number, stage in enumerate(climb):
                if budget.left > 0 or stage is self._problem:
                    self._enter(stage, budget)
                    later_steps = _STAGE_STEPS * (len(climb) - 1 - number)
                    self._settle(_STAGE_STEPS if number else _FIRST_STEPS, later_steps, budget)
                advance(1)

    def _settle(self, steps: int, later_steps: int, budget: Budget) -> None:
        """Take these steps, and more while the error is large: the next stage would multiply it."""
        for done in range(steps):
            if budget.left > 0:
                affordable = self._buffers_within(3 * budget.left / (steps - done + later_steps))
                self._step(min(affordable, _CLIMBING_BUFFERS), budget)
        for _ in range(_EXTRA_STEPS):
            needed = self._step_seconds(_CLIMBING_BUFFERS)
            needed += later_steps * self._step_seconds(_LEAST_BUFFERS)
            if self._error < _SETTLED or budget.left < needed:
                return
            self._step(_CLIMBING_BUFFERS, budget)

    def improve(self, budget: Budget) -> None:
        """Spend the budget on the problem itself, in steps on ever more buffers."""
        least_step = self._step_seconds(_CLIMBING_BUFFERS)
        count = math.ceil(_STEPS_PER_ROOT * math.sqrt(max(budget.left, 0) / least_step))
        # The last step takes ten times as long as the first.
        shares = np.geomspace(1, 10, count)
        with task("Fitting the network", budget.left) as advance, one_blas_thread():
            for number, share in enumerate(shares):
                before = budget.spent
                seconds = budget.left * share / shares[number:].sum()
                if budget.left > 0:
                    self._step(max(self._buffers_within(seconds), _CLIMBING_BUFFERS), budget)
                advance(budget.spent - before)
        self._error = self._error_of(self._network, self._states(_CHECKED_BUFFERS, budget), budget)

    @property
    def is_poor(self) -> bool:
        """Whether the Bellman residual is still far larger than a converged fit's."""
        return not self._error < _POOR_FIT

    def reading_seconds(self) -> tuple[float, float]:
        """The nominal seconds for one speaking time's δ and G, and for its residuals."""
        return (
            self.workload.terms_seconds(self._network),
            self.workload.residuals_seconds(self._network),
        )

    def values(self) -> NetworkValues:
        return NetworkValues(self._problem, self._network)

    def _enter(self, stage: Problem, budget: Budget) -> None:
        """Carry the weights over to a new stage of the climb."""
        self._stage = stage
        self._draw = self._buffers_of(stage)
        self._network = with_weights(blank_network(stage), self._network.weights)
        self._steps = 0
        self._error = math.inf  # until a step measures it
        self._damping = min(self._damping, _FIRST_DAMPING)
        self._survey(self._states(SURVEYED, budget), budget)

    def _states(self, count: int, budget: Budget) -> States:
        buffers = self._draw(count, budget)
        waiting = self._waiting
        since = self._generator.choice(len(waiting), count, p=waiting / waiting.sum())
        return States(buffers, since, np.argsort(buffers.lengths, kind="stable"))

    def _survey(self, states: States, budget: Budget) -> None:
        surveyed = survey(self._stage, self._network, states, self._longest, budget)
        self._network, self.workload = surveyed

    def _block_starts(self) -> Ints:
        return block_starts(max(1, round(self.workload.live / _BLOCKS)))

    def _error_of(self, network: Network, states: States, budget: Budget) -> float:
        """A buffer's mean error, as a share of the output scale."""
        budget.charge(len(states.chosen) * self.workload.loss_seconds(network))
        error = mean_error(network, states.newest(self._longest), self._block_starts())
        return error / network.output_scale

    def _step_seconds(self, buffers: int) -> float:
        """What a step is expected to cost, if every other one needs a second try."""
        network = self._network
        each = self.workload.equations_seconds(network, self._errors_per_buffer)
        each += 1.5 * self.workload.loss_seconds(network)
        held_out = 2 * _HELD_OUT * self.workload.loss_seconds(network)
        return 1.5 * solving_seconds(network) + held_out + buffers * each

    def _buffers_within(self, seconds: float) -> int:
        fixed = self._step_seconds(0)
        return max(int((seconds - fixed) / (self._step_seconds(1) - fixed)), _LEAST_BUFFERS)

    def _step(self, count: int, budget: Budget) -> None:
        """One step on `count` fresh buffers."""
        states = self._states(count, budget)
        self._steps += 1
        if self._steps in _SURVEY_STEPS:
            self._survey(states, budget)
        states = states.newest(self._longest)
        spare = self._memory - shared_bytes(self._network)
        with threads_within(spare, thread_bytes(self._network, states.buffers.lengths.max())):
            self._descend(states, budget)

    def _descend(self, states: States, budget: Budget) -> None:
        """Lower the loss on `states`, with as much damping as that takes."""
        network = self._network
        count = len(states.chosen)
        loss = Loss(self._block_starts(), self._outlier)
        # The shares do not depend on the number of threads, and so neither does the result.
        share_count = min(2 * math.ceil(count / (2 * _BUFFERS_PER_SHARE)), _MOST_SHARES)
        groups = np.array_split(states.chosen, range(LANES, count, LANES))
        shares = [
            states._replace(chosen=np.concatenate(groups[first::share_count]))
            for first in range(share_count)
        ]

        parts = in_threads(partial(normal_equations, network, loss=loss), shares)
        equations = reduce(NormalEquations.plus, parts)
        self._errors_per_buffer = equations.errors / count
        budget.charge(count * self.workload.equations_seconds(network, self._errors_per_buffer))
        if not 0 < equations.loss < math.inf:
            return
        self._outlier = _OUTLIER * math.sqrt(equations.loss / count)

        held_out = self._states(_HELD_OUT, budget)
        self._error = self._error_of(network, held_out, budget)
        for _ in range(_TRIES):
            budget.charge(solving_seconds(network) + count * self.workload.loss_seconds(network))
            step = _damped_step(equations, self._damping)
            trial = with_weights(network, network.weights.ravel() - step)
            losses = in_threads(partial(total_loss, trial, loss=loss), shares)
            gain = equations.loss - sum(losses)
            # With few buffers and little damping, a step can gain on those and ruin the rest.
            error = self._error_of(trial, held_out, budget) if gain > 0 else math.inf
            if error < _MOST_WORSENING * self._error:
                self._error = error
                self._network = trial
                promised = 2 * step @ equations.gradient - step @ equations.curvature @ step
                if gain > _TRUSTED * promised:
                    self._damping = max(self._damping / 3, _LEAST_DAMPING)
                elif gain < _DOUBTED * promised:
                    self._damping *= 2
                return
            self._damping *= 4
        self._damping = _FIRST_DAMPING


def _damped_step(equations: NormalEquations, damping: float) -> Floats:
    """Solve (JᵀJ + λ·I) step = Jᵀe. The step is zero if rounding or overflow prevents that."""
    matrix = equations.curvature.astype(float)
    if np.isfinite(trace := np.trace(matrix)):
        matrix[np.diag_indices_from(matrix)] += damping * trace / len(matrix)
        with contextlib.suppress(linalg.LinAlgError):
            factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            return np.asarray(linalg.cho_solve(factor, equations.gradient, check_finite=False))
    return np.zeros(len(matrix))
