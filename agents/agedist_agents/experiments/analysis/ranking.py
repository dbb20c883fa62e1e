"""One score for each method over all of an experiment's problems, and the methods in its order.

The score is the mean over problems of `avoidable_gap`. A trimmed mean, such as the interquartile
mean, would drop the very problem on which a method fails.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from agedist_agents.experiments.analysis.labels import label_of
from agedist_agents.experiments.analysis.resampling import shared_seed_reach
from agedist_agents.experiments.analysis.rows import Row, above_floor
from agedist_agents.experiments.records import Findings, Method, ScoreJob
from agedist_agents.tracks import Label
from agedist_baselines.scoring.score import relative_gap

UNFINISHED = "unfinished"
PARTIAL = "not run on every problem"
NOTHING_AVOIDABLE = "no problem has an avoidable cost"
_SAME_SCORE = 1e-9  # two methods with the same policies may differ by the rounding of floats


@dataclass(frozen=True)
class MeanScore:
    """A method's score. With one seed it has no interval, which would leave out what matters."""

    mean: float
    interval: tuple[float, float] | None
    is_exact: bool


@dataclass(frozen=True)
class Standing:
    """A method's line in the ranking.

    Attributes:
        seeds: An agent's fewest on any problem.
        steps: An agent's fewest and most steps of training, over the problems.
        problems: How many it has finished.
        unranked: Why it has neither a score nor a rank, if so.
    """

    method: str
    label: Label
    seeds: int | None
    steps: tuple[int, int] | None
    problems: int
    unranked: str | None
    score: MeanScore | None
    rank: int | None = None


def _mean(figures: Sequence[float]) -> float:
    return math.fsum(figures) / len(figures)  # fsum is the same in any order


def _score_range(rows: Sequence[Row], optima: Sequence[float]) -> tuple[float, float]:
    """The score's 95% interval if each row's J* has this value.

    All problems are scored with one seed, so their sampling errors may be related in any way, and
    their margins are added. The seeds' spread is independent of those.
    """
    shares = []
    margins = []
    seeds = []
    for row, optimum in zip(rows, optima, strict=True):
        avoidable = above_floor(optimum, row.min_distortion)
        if avoidable <= 0:
            return 0.0, math.inf
        shares.append(relative_gap(above_floor(row.costs.mean, row.min_distortion), avoidable))
        margins.append(row.costs.margin / avoidable)
        seeds.append({r.job.seed or 0: r.score.cost / avoidable / len(rows) for r in row.results})
    below, above = shared_seed_reach(seeds)
    margin = _mean(margins)
    return _mean(shares) - math.hypot(below, margin), _mean(shares) + math.hypot(above, margin)


def _score(rows: Sequence[Row]) -> MeanScore:
    """Over these problems, each of which has an avoidable cost."""
    mean = _mean([row.avoidable_gap.estimate for row in rows])
    is_exact = all(row.gap_is_exact for row in rows)
    if any(row.seeds == 1 for row in rows):
        return MeanScore(mean, None, is_exact)
    optima = [row.optimum for row in rows]
    # The score is lowest if every J* is at the top of its bracket.
    lower, _ = _score_range(rows, [one.cost if one.exact else one.upper for one in optima])
    _, upper = _score_range(rows, [one.cost if one.exact else one.lower for one in optima])
    # A true score is never negative, but an estimate of a small one can be.
    return MeanScore(mean, (min(max(lower, 0.0), mean), max(upper, 0.0, mean)), is_exact)


def _standing(method: Method, findings: Findings, rows: Sequence[Row]) -> Standing:
    """Without its rank."""
    jobs_left = [one.job for one in findings.missing if isinstance(one.job, ScoreJob)]
    waiting = {job.problem_name for job in jobs_left if job.method.name == method.name}
    finished = [row for row in rows if row.method == method.name and row.problem not in waiting]
    scored = [row for row in finished if row.has_avoidable_cost]
    steps = [row.steps for row in finished if row.steps]
    unranked = None
    if waiting:
        unranked = UNFINISHED
    elif len(finished) < len(findings.experiment.problems):
        unranked = PARTIAL
    elif not scored:
        unranked = NOTHING_AVOIDABLE
    return Standing(
        method=method.name,
        label=label_of(method),
        seeds=min((row.seeds for row in finished if row.seeds), default=None),
        steps=(min(steps), max(steps)) if steps else None,
        problems=len(finished),
        unranked=unranked,
        score=None if unranked else _score(scored),
    )


def ranking(findings: Findings, rows: Sequence[Row]) -> list[Standing]:
    """The ranked methods from the best, and then the others. Equal scores share a rank."""
    standings = [_standing(method, findings, rows) for method in findings.experiment.methods]
    scores = [one.score.mean for one in standings if one.score]

    def ranked(one: Standing) -> Standing:
        if one.score is None:
            return one
        return replace(one, rank=1 + sum(other < one.score.mean - _SAME_SCORE for other in scores))

    return sorted(map(ranked, standings), key=lambda s: (s.rank or math.inf, -s.problems, s.method))
