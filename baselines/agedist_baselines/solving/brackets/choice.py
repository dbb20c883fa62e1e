"""Choosing the approximate values that a bracket is built on.

Each candidate is fitted with a share of the budget and tried on a short pilot sample. The cheap
ones come first, and the search ends as soon as one promises the width that is wanted.
"""

import math

import numpy as np

from agedist_baselines.sampling.paths import Envelope
from agedist_baselines.solving.brackets import candidates
from agedist_baselines.solving.brackets.candidates import Candidate
from agedist_baselines.solving.brackets.pilots import SAFETY, Trial
from agedist_baselines.support.budget import Budget, BudgetError
from agedist_baselines.support.estimates import Purpose, generator_for
from agedist_env import Problem

LEAST_SAMPLE = 0.35  # the share of the whole budget that the final sample is sure to get
_PILOT = 0.015  # likewise, for each pilot sample

# Shares of the time that is left when each is reached.
_FIRST_TABLE = 0.3
_REFINEMENT = 0.3
_LONG_REFINEMENT = 0.5  # in its place, after a poor first table
_SHORT_REFINEMENT = 0.2  # in its place, if the network is likely to do better
_TRIE = 0.25
_NETWORK = 0.4

_POOR = 0.0025  # a first table is poor if its slack is over this share of the cost
_TRIE_NATS = 5.0  # a trie can hold the usual buffers if their entropy is below this
_PAST_A_TRIE = 2e-4  # a pruned trie seldom betters a table that is this narrow

_NETWORK_LEVELS = 16  # "auto" tries the network up to so many; its work grows as their square
_GLANCE = 6.0  # seconds for tables that the network may well replace
_TWO_LEVEL_GAIN = 8  # refinement divides the slack by this with two Markov levels; with more, by 1
_WORTHWHILE = 4e-5  # unless less is asked for, the network is for a slack over this share of J*
_USUAL_SECONDS = 20  # of a budget
# To better a slack of `_NETWORK_SLACK`, it must sample `_NETWORK_STEPS` speaking times for each
# one that the backlog spans. A larger slack needs fewer, in proportion.
_NETWORK_SLACK = 4e-4
_NETWORK_STEPS = 10_000
_FIRST_ROUND = 1.0  # seconds of training before the network's first pilot, if a width is asked for
_ROUND_GROWTH = 5


class _Search:
    """The candidates tried so far, and what trying more needs."""

    def __init__(
        self, problem: Problem, budget: Budget, seed: int, width: float, asked: bool
    ) -> None:
        self.problem = problem
        self.budget = budget
        self.width = width
        self.asked = asked
        self.trials = list[Trial]()
        self._seed = seed
        self._generator = generator_for(seed, Purpose.FIT)
        self._envelope = Envelope.survey(problem, budget, self._generator)

    def _promise(self, trial: Trial) -> float:
        """The distance between the bounds that the final sample can be expected to leave."""
        return trial.slack + trial.margins(LEAST_SAMPLE * self.budget.seconds)

    @property
    def best(self) -> Trial:
        return min(self.trials, key=self._promise)

    def reaches(self, width: float) -> bool:
        return any(SAFETY * self._promise(trial) <= width * trial.cost for trial in self.trials)

    def _pilot(self, candidate: Candidate) -> None:
        """Try a candidate. All pilots see the same arrivals."""
        arrivals = generator_for(self._seed, Purpose.CHOICE)
        self.trials.append(Trial.of(candidate, _PILOT * self.budget.seconds, self.budget, arrivals))

    def try_first_table(self, most_seconds: float) -> None:
        share = self.budget.part(_FIRST_TABLE)
        share.seconds = min(share.seconds, most_seconds)
        self._first_fit, table = candidates.first_table(self.problem, self._envelope, share)
        self._pilot(table)

    def try_refined_tables(self, time: float, most_seconds: float = math.inf) -> None:
        first = self.trials[0]
        share = self.budget.part(time)
        share.seconds = min(share.seconds, most_seconds)
        backlog = min(first.backlog, first.candidate.values.reach)
        tables = candidates.refined_tables(
            self._first_fit, first.candidate, backlog, share, self._generator
        )
        self._pilot(tables)

    def try_pruned_trie(self) -> None:
        share = self.budget.part(_TRIE)
        try:
            self._pilot(candidates.pruned_trie(self.problem, self._envelope, share))
        except BudgetError:
            if not self.trials:  # there is no other candidate to fall back on
                raise

    def try_network(self) -> None:
        """If a width is asked for, training stops now and then to see whether it is in reach."""
        # Imported only now, since it loads scipy.
        from agedist_baselines.solving.brackets.network_training import climbed_network

        share = self.budget.part(_NETWORK)
        fit = climbed_network(self.problem, share, self._generator)
        seconds = _FIRST_ROUND if self.asked else math.inf
        while True:
            is_last = seconds > share.left / 2
            fit.improve(share if is_last else share.grant(seconds))
            self._pilot(candidates.network(fit, self._envelope))
            if is_last or self.reaches(self.width):
                return
            self.trials.pop()  # a short pilot could favour it over a later one by luck
            seconds *= _ROUND_GROWTH

    def return_to_tables(self) -> None:
        """Refine them at length after all, if they are still the best and there is time."""
        spare = self.budget.left - LEAST_SAMPLE * self.budget.seconds
        is_best = self.best.candidate.method == "count-age"
        if is_best and spare > _REFINEMENT * self.budget.left and not self.reaches(self.width):
            self.try_refined_tables(_LONG_REFINEMENT, spare)

    def network_would_win(self, slack: float) -> bool:
        """Whether the network is worth its compiling and its time, if tables leave this slack.

        Its speaking times are much dearer than a table's, and a long backlog needs many of them.
        """
        best = self.best
        worthwhile = self.width / 2 if self.asked else _WORTHWHILE
        if self.reaches(self.width) or slack <= worthwhile * best.cost:
            return False
        from agedist_baselines.solving.brackets.network_training import affordable_steps

        sampling = self.budget.part(1 - _NETWORK)
        steps = affordable_steps(self.problem, self._envelope, best.backlog, sampling)
        needed = _NETWORK_STEPS * best.backlog / self.problem.mean_gap
        if steps <= needed * min(1.0, _NETWORK_SLACK * best.cost / slack):
            return False
        # Even with no slack, it would have the margins of its smaller sample.
        margins = best.margins(LEAST_SAMPLE * self.budget.seconds)
        times_dearer = sampling.seconds / steps / best.candidate.seconds_per_step
        # For as many steps, those are about a table's at the usual budget, and fall as it learns.
        times_noisier = _USUAL_SECONDS / self.budget.seconds
        return math.sqrt(times_dearer * times_noisier) * margins < slack + margins


def _entropy(problem: Problem) -> float:
    """Of one slot, given the one before."""
    rows = problem.level_transition
    return float(-problem.level_probs @ (rows * np.log(np.where(rows > 0, rows, 1))).sum(axis=1))


def choose(
    problem: Problem, budget: Budget, seed: int, methods: tuple[str, ...], width: float, asked: bool
) -> Trial:
    """The candidate that promises the narrowest bracket, or the first that promises `width`.

    `asked` says whether the user asked for that width, and so for no more work than it needs.
    """
    search = _Search(problem, budget, seed, width, asked)
    levels = len(problem.values)
    if methods == ("network",):
        search.try_network()
        return search.best
    has_network = "network" in methods and levels <= _NETWORK_LEVELS
    suits_network = has_network and problem.transition is not None

    backlog = 0.0
    only_glanced = False
    if "count-age" in methods:
        search.try_first_table(_GLANCE if suits_network else math.inf)
        first = search.best
        backlog = first.backlog
        if levels > 1 and not search.reaches(width):
            # How much refinement gains shows only when it is tried, so it always is.
            hoped_slack = first.slack / (_TWO_LEVEL_GAIN if levels == 2 else 1)
            only_glanced = suits_network and search.network_would_win(hoped_slack)
            if only_glanced:
                search.try_refined_tables(_SHORT_REFINEMENT, _GLANCE)
            else:
                is_poor = first.slack > _POOR * first.cost
                search.try_refined_tables(_LONG_REFINEMENT if is_poor else _REFINEMENT)

    has_few_buffers = _entropy(problem) * backlog < _TRIE_NATS
    if (
        "pruned-trie" in methods
        and has_few_buffers
        and not search.reaches(max(width, _PAST_A_TRIE))
    ):
        search.try_pruned_trie()
    if has_network and search.network_would_win(search.best.slack):
        search.try_network()
    if only_glanced:
        search.return_to_tables()
    return search.best
