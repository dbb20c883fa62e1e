"""A bracket at one price: raising whichever part of the effort falls short, until it is enough."""

from dataclasses import replace

from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.approximate.count_age.fit import Fit
from agedist_baselines.approximate.count_age.refinement import refined_like
from agedist_baselines.sampling.paths import Envelope
from agedist_baselines.solving.brackets import candidates
from agedist_baselines.solving.brackets.bracket import assemble
from agedist_baselines.solving.brackets.candidates import Candidate
from agedist_baselines.solving.brackets.choice import choose
from agedist_baselines.solving.brackets.pilots import Trial
from agedist_baselines.solving.frontier.band import Point, excused_age
from agedist_baselines.solving.frontier.orders import (
    CONFIDENCE,
    OWN_SHARE,
    Aim,
    Effort,
    Order,
    Solved,
)
from agedist_baselines.solving.variants import baselines_of
from agedist_baselines.support.budget import Budget
from agedist_env import Problem

_NEGLIGIBLE = 2e-5  # of the cost: with a tolerance of 0, a width that is worth no further work

# Shares of the budget
_FIRST_TABLE = 0.3  # at most; it ends when it has converged
_MOST_REFINING = 0.25  # if tables need more than this, `choose` may find better values
_LEAST_CHOOSING = 0.5  # and gets this, whatever the tables have spent
_LEAST_LEFT = 0.15  # for a first sample of any values, whatever they have cost

_TOO_MUCH_SLACK = 0.6  # of the width that is allowed
_SURVEYED_EFFORTS = 10  # the envelope is surveyed as for a budget of so many times the effort
_TRUSTED_SLACK = 0.25  # a slack says little of the values unless it is this share of the margins
_MARGINS_PER_SLACK = 0.25  # where the slack stays too large, smaller margins than these gain little
_REFINING_GROWTH = 3
_REFINING_PER_SAMPLING = 0.3  # better tables shorten a sample, so a long one is worth this much
_QUICK_SAMPLE = 0.3  # seconds; if a longer one is most of the work, statistics are chosen anew
_SAMPLE_STEP = 1.25  # sizes are tried in such steps, and one step is added for safety
_LEAST_TIMES, _MOST_TIMES = 0.5, 16.0  # a sample says little of one that differs by more
_RETRY_TIMES = 2  # a further sample is at least this many times as long
_RISK_SHARE = 0.7  # most prices need only one sample
_BOUNDS = 4  # of a sample: on J*, on the policy's cost, and on its age from both sides


class Sampling:
    """The work on one bracket."""

    def __init__(self, problem: Problem, aim: Aim, order: Order, budget: Budget) -> None:
        self._problem = problem
        self._aim = aim
        self._budget = budget
        self._generator = order.generator
        self._risk_left = order.risk
        self._risk = 0.0  # of the latest sample
        self._effort = order.effort
        self._first_table: tuple[Fit, Candidate] | None = None

    def _allowed(self, trial: Trial) -> float:
        """How far apart this price's bounds may be."""
        distortion = trial.cost - self._problem.eta * trial.sample.policy.excess_age.mean
        return OWN_SHARE * self._aim.tolerance * max(distortion, self._aim.least_scale)

    @property
    def _tables_may_do(self) -> bool:
        return bool(self._aim.tolerance) and (
            self._effort.refining <= _MOST_REFINING * self._budget.seconds
        )

    def _balanced(self, effort: Effort) -> float:
        """Its time for refining, raised to suit its sample as far as the budget allows."""
        most = _MOST_REFINING * self._budget.seconds
        return max(effort.refining, min(_REFINING_PER_SAMPLING * effort.sampling, most))

    def _tables(self) -> Candidate:
        """Refined tables: on a neighbour's statistics if the effort has any, or else new ones."""
        problem, effort = self._problem, self._effort
        if self._first_table is None:
            seconds = _SURVEYED_EFFORTS * (effort.refining + effort.sampling)
            envelope = Envelope.survey(problem, self._budget.grant(seconds), self._generator)
            share = self._budget.part(_FIRST_TABLE)
            self._first_table = candidates.first_table(problem, envelope, share)
            # Richer tables cost more than the first, so a smaller share would be spent in vain.
            effort = effort._replace(refining=max(effort.refining, 2 * share.spent))
        fit, first = self._first_table
        if not effort.backlog:
            pilot = Trial.of(first, effort.sampling, self._budget, self._generator)
            effort = effort._replace(backlog=pilot.backlog)
        self._effort = effort = effort._replace(refining=self._balanced(effort))
        backlog = min(effort.backlog, first.values.reach)
        seconds = min(effort.refining, _MOST_REFINING * self._budget.seconds)
        if effort.statistics and effort.sampling < max(_QUICK_SAMPLE, 2 * effort.refining):
            assert isinstance(first.values, TableSum)
            share = self._budget.grant(seconds)
            if like := refined_like(fit, first.values, backlog, effort.statistics, share):
                return replace(first, values=like)
        share = self._budget.grant(seconds)
        return candidates.refined_tables(fit, first, backlog, share, self._generator)

    def _chosen(self, width: float) -> Candidate:
        """The values that `solve` would use for this `width`, which is a share of the cost."""
        budget = self._budget
        share = budget.grant(max(budget.left, _LEAST_CHOOSING * budget.seconds))
        methods = baselines_of(self._problem).bracket_methods
        width = max(width, _NEGLIGIBLE)
        seed = int(self._generator.integers(2**63))
        trial = choose(self._problem, share, seed, methods, width, True)
        self._budget = Budget(max(share.left, _LEAST_LEFT * budget.seconds), budget.memory)
        return trial.candidate

    def _age_margin(self, trial: Trial, times: float = 1.0) -> float:
        """That of a sample so many times as long."""
        if trial.sample.clearing_cost:  # the upper bound is then of another policy, of unknown age
            return self._problem.buffer_size / times
        # An event too rare to have been seen could have made one packet as old as can be.
        rare = trial.candidate.values.reach / trial.steps
        age = replace(trial.sample.policy.excess_age, resolution=rare)
        return age.scaled(times).margin(1 - self._risk / _BOUNDS)

    def _margins(self, trial: Trial, point: Point, times: float) -> float:
        """All that a sample so many times as long would add to the slack."""
        sides = trial.sample.lower, trial.sample.policy.cost
        on_cost = sum(side.scaled(times).margin(1 - self._risk / _BOUNDS) for side in sides)
        return on_cost + _unexcused(replace(point, age_margin=self._age_margin(trial, times)))

    def _growth(self, trial: Trial, point: Point, margins: float) -> float:
        """How many times as long a sample must be, to have such margins."""
        times = _LEAST_TIMES
        while times < _MOST_TIMES and self._margins(trial, point, times) > margins:
            times *= _SAMPLE_STEP
        return times * _SAMPLE_STEP

    def _sample(self, candidate: Candidate) -> tuple[Trial, Solved]:
        # Stopping at a lucky sample would bias the result. So each gets a share of the risk that is
        # left, and the chance that any of them fails is within the order's.
        self._risk = _RISK_SHARE * self._risk_left
        self._risk_left -= self._risk
        most = max(self._budget.left, _LEAST_LEFT * self._budget.seconds)
        self._effort = self._effort._replace(sampling=min(self._effort.sampling, most))
        trial = Trial.of(candidate, self._effort.sampling, self._budget, self._generator)
        found = assemble(candidate, trial.sample, 2 * self._risk / _BOUNDS)
        found = replace(
            found,
            confidence=found.confidence and CONFIDENCE,
            reason="a bracket was quicker for the frontier",
        )
        return trial, Solved(found, Point.of(found, self._age_margin(trial)), self._effort)

    def solve(self) -> tuple[Solved, bool]:
        """The narrowest bracket that was found, and whether that is narrow enough."""
        can_improve = self._tables_may_do
        own_width = OWN_SHARE * self._aim.tolerance
        candidate = self._tables() if can_improve else self._chosen(own_width)
        found: list[Solved] = []
        while True:
            trial, solved = self._sample(candidate)
            found.append(solved)
            allowed = self._allowed(trial)
            is_narrow = _blur(solved.point) <= allowed
            margins = self._margins(trial, solved.point, 1.0)
            too_slack = trial.slack > _TOO_MUCH_SLACK * allowed
            wanted = max(allowed - trial.slack, _MARGINS_PER_SLACK * trial.slack)
            if not self._aim.tolerance:
                wanted = max(wanted, _NEGLIGIBLE * trial.cost)
            growth = self._growth(trial, solved.point, wanted)
            refining, sampling = self._effort.refining, self._effort.sampling

            if is_narrow:  # pass on what would have been enough
                sampling = max(sampling * growth, Effort().sampling)
                values = candidate.values
                read = values.statistics if isinstance(values, TableSum) else ()
                return solved._replace(effort=Effort(refining, sampling, trial.backlog, read)), True

            # Only better values remove slack, and only a longer sample removes margins.
            if can_improve and too_slack and trial.slack > _TRUSTED_SLACK * margins:
                self._effort = Effort(_REFINING_GROWTH * refining, sampling, trial.backlog)
                can_improve = self._tables_may_do
                width = allowed / (trial.cost or 1.0)
                candidate = self._tables() if can_improve else self._chosen(width)
                continue

            least = _RETRY_TIMES * sampling
            if self._budget.left < least or (too_slack and margins <= wanted):
                narrowest = min(found, key=lambda one: _blur(one.point))
                return narrowest._replace(effort=Effort(refining, sampling, trial.backlog)), False
            sampling = max(sampling * growth, least)
            if sampling > self._budget.left / 2:  # no larger sample could follow this one
                sampling = self._budget.left
            self._effort = self._effort._replace(sampling=sampling)
            if can_improve and self._balanced(self._effort) > _REFINING_GROWTH * refining:
                candidate = self._tables()


def _unexcused(point: Point) -> float:
    """What the doubt about a point's age would add to the band's width, if it were the last."""
    return point.eta * (point.age_margin - excused_age(point))


def _blur(point: Point) -> float:
    """How wide the band would be at this point, however near its neighbours were."""
    assert point.upper is not None
    return point.upper - point.lower + _unexcused(point)
