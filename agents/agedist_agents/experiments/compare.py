"""`compare`: finished experiments on the same problems, as one.

The order in which they are given decides the order of the rows, and which of two different methods
keeps a name that they share. It changes no figure.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from agedist_agents.experiments.analysis.curves import on_main_schedule
from agedist_agents.experiments.analysis.labels import is_same_method
from agedist_agents.experiments.records import (
    Findings,
    JobResult,
    Method,
    Opaque,
    ScoreFigures,
    ScoreResult,
)
from agedist_agents.experiments.results import Results, as_results, summary_of
from agedist_agents.experiments.storage.folder import REPORT_FILES, has_experiment, read_findings
from agedist_agents.experiments.storage.shipped import read_shipped, shipped_suites
from agedist_baselines.support import files
from agedist_env import InputError
from agedist_env.problem import require_same_problem
from agedist_env.support.errors import one_of, show

_SAME_COST = 1e-9  # relative, between two runs of one method with one seed


class _Part(NamedTuple):
    """One of the experiments that are compared."""

    source: str  # as the user gave it
    label: str  # added to the name of a method of its, if that name is taken
    findings: Findings


def _load(source: files.PathLike) -> _Part:
    if isinstance(source, str) and source in shipped_suites():
        return _Part(source, "agedist", read_shipped(source))
    if not has_experiment(Path(source)):
        raise InputError(
            f"{source} holds no experiment; give a folder that agedist benchmark wrote, or a "
            f"suite: {', '.join(shipped_suites())}"
        )
    findings = read_findings(Path(source))
    if findings.missing:
        raise InputError(
            f"{source} is unfinished: {findings.missing[0].job.label} has no result; run its "
            "benchmark command again"
        )
    return _Part(str(source), Path(source).resolve().name, findings)


def _require_same_scoring(parts: list[_Part]) -> None:
    first = parts[0].findings.experiment.options
    for part in parts:
        own = part.findings.experiment.options
        for key, here, there in (
            ("eval_steps", own.eval_steps, first.eval_steps),
            ("eval_seed", own.eval_seed, first.eval_seed),
        ):
            if here != there:
                raise InputError(
                    f"{part.source} has {key}={here} and the first experiment {there}, so they "
                    "were scored on other arrivals; run them with the same"
                )


def _require_shared_problems(parts: list[_Part]) -> None:
    """Each experiment must share a problem with another, and a name must mean one problem."""
    problems = [part.findings.experiment.problems for part in parts]
    for place in reversed(range(len(parts))):
        source = parts[place].source
        others = [
            item for i, theirs in enumerate(problems) if i != place for item in theirs.items()
        ]
        shared = [(name, problem) for name, problem in others if name in problems[place]]
        if others and not shared:
            raise InputError(
                f"{source} has none of the problems {', '.join(dict(others))}; compare "
                "experiments on the same suite"
            )
        for name, problem in shared:
            require_same_problem(f"problem {name!r} of {source}", problems[place][name], problem)


def _run_of(result: ScoreResult) -> tuple[str, int]:
    """What tells a method's results apart: the problem, and the seed if it has one."""
    return result.job.problem_name, result.job.seed or 0


def _is_same_score(first: ScoreFigures, second: ScoreFigures) -> bool:
    """Whether the two are of one policy, though perhaps against different references.

    The reference is a sampled cost's control variate, so it moves that cost within its margin. It
    does not enter the excess age, which is the same only if the policy sent the same packets.
    """
    margin = first.cost_margin + second.cost_margin
    is_near = math.isclose(first.cost, second.cost, rel_tol=_SAME_COST, abs_tol=margin)
    return is_near and (not margin or math.isclose(first.excess_age, second.excess_age))


def _is_same_code(first: Opaque, second: Opaque) -> bool:
    """By the hashes that ignore comments and folders, unless release 0.3.0 made one of the two."""
    are_new = "syntax" in first and "syntax" in second
    keys = ("syntax", "parts", "environment") if are_new else ("modules", "callable")
    return all(first.get(key) == second.get(key) for key in ("installed", *keys))


@dataclass
class _Merged:
    """One method, with its results from all the experiments that ran it.

    Attributes:
        first_seen: The place of the first of them among the arguments, and its own place there.
    """

    method: Method
    first_seen: tuple[int, int]
    results: list[ScoreResult] = field(default_factory=list)

    def is_same_as(self, other: "_Merged") -> bool:
        """Whether the two have the same description and code, and agree on the runs they share."""
        if not is_same_method(self.method, other.method):
            return False
        if not _is_same_code(self.results[0].code or {}, other.results[0].code or {}):
            return False
        scores = {_run_of(result): result.score for result in self.results}
        return all(
            _is_same_score(scores[_run_of(result)], result.score)
            for result in other.results
            if _run_of(result) in scores
        )

    def take_track(self, other: Method, source: str) -> None:
        """One experiment's declaration of the track is enough, and two must agree."""
        if other.track:
            if self.method.track not in (None, other.track):
                raise InputError(
                    f"{source} gives {other.name!r} the track {other.track}, and another "
                    f"experiment {self.method.track}; correct one, and run its benchmark again"
                )
            self.method = replace(self.method, track=other.track)

    def distinct_results(self, problem: str) -> list[ScoreResult]:
        """One for each seed, in their order. Of two of the same run, the one that tells more."""
        results = [result for result in self.results if result.job.problem_name == problem]
        in_mean_curve = {id(result) for result in on_main_schedule(results)}
        results.sort(
            key=lambda r: (id(r) in in_mean_curve, r.sampling is not None, -r.score.cost_margin)
        )
        by_run = {_run_of(result): result for result in results}  # the last of each stays
        return [by_run[run] for run in sorted(by_run)]


def _merged_methods(parts: list[_Part]) -> list[_Merged]:
    """The distinct methods, in the order in which they are first given."""
    merged: list[_Merged] = []
    # Where a method could join either of two others, the choice must not follow the arguments.
    for place, part in sorted(enumerate(parts), key=lambda pair: pair[1].source):
        groups = part.findings.groups
        for position, method in enumerate(part.findings.experiment.methods):
            results = [r for problem in method.problems for r in groups[problem, method.name]]
            new = _Merged(method, (place, position), results)
            same = next(filter(new.is_same_as, merged), None)
            if same is None:
                merged.append(new)
            else:
                same.take_track(method, part.source)
                same.results += results
                same.first_seen = min(same.first_seen, new.first_seen)
    return sorted(merged, key=lambda one: one.first_seen)


def _free_name(name: str, label: str, taken: list[str]) -> str:
    numbered = (f"{name} ({label}, {number})" for number in itertools.count(2))
    candidates = itertools.chain([name, f"{name} ({label})"], numbered)
    return next(candidate for candidate in candidates if candidate not in taken)


def _of_method(results: Iterable[ScoreResult], method: Method) -> list[ScoreResult]:
    """The same results, under the name and the problems that the method has now."""
    return [replace(result, job=replace(result.job, method=method)) for result in results]


def _seeds_of(results: Iterable[JobResult]) -> tuple[int, ...]:
    jobs = [result.job for result in results if isinstance(result, ScoreResult)]
    return tuple(sorted({job.seed for job in jobs if job.seed is not None}))


def _merge(parts: list[_Part]) -> Findings:
    experiments = [part.findings.experiment for part in parts]
    problems = {name: problem for each in experiments for name, problem in each.problems.items()}

    results: dict[str, list[JobResult]] = {}  # by problem, with its tightest reference first
    for name in problems:
        known = [part.findings.references.get(name) for part in parts]
        results[name] = [min(filter(None, known), key=lambda r: r.solution.looseness)]

    methods: list[Method] = []
    for merged in _merged_methods(parts):
        label = parts[merged.first_seen[0]].label
        name = _free_name(merged.method.name, label, [method.name for method in methods])
        own = {
            problem: found for problem in problems if (found := merged.distinct_results(problem))
        }
        method = replace(merged.method, name=name, problems=tuple(own))
        methods.append(method)
        for problem, found in own.items():
            results[problem] += _of_method(found, method)

    every_result = tuple(itertools.chain.from_iterable(results.values()))
    experiment = replace(
        experiments[0],
        name=" and ".join(dict.fromkeys(each.name for each in experiments)),
        seeds=_seeds_of(every_result),
        problems=problems,
        methods=tuple(methods),
    )
    return Findings(experiment, every_result)


def _names(key: str, given: object, known: Collection[str]) -> list[str]:
    """Those that the user chose, or all."""
    if given is None:
        return list(known)
    if isinstance(given, str) or not isinstance(given, Iterable) or not (names := list(given)):
        raise InputError(f"{key}s is {show(given)}; give a list of names, such as {[*known][:2]}")
    chosen: list[str] = []
    for name in names:
        # The name of an entry with a grid stands for all its points, such as "td (shades=2)".
        points = [each for each in known if each.startswith(f"{name} (") and "=" in each]
        chosen += points if points and name not in known else [one_of(key, name, known)]
    return list(dict.fromkeys(chosen))


def _chosen(merged: Findings, problems: object, methods: object) -> Findings:
    """Only these problems and methods, in this order. Of all of either, those that have results."""
    if problems is None and methods is None:
        return merged
    whole = merged.experiment
    by_name = {method.name: method for method in whole.methods}
    wanted = _names("problem", problems, whole.problems)
    kept = []
    for name in _names("method", methods, by_name):
        ran_on = by_name[name].problems
        if shared := tuple(problem for problem in wanted if problem in ran_on):
            kept.append(replace(by_name[name], problems=shared))
        elif methods is not None:
            raise InputError(
                f"{name!r} has no results on {', '.join(wanted)}; leave it out, or choose among "
                f"its problems: {', '.join(ran_on)}"
            )
    if problems is None:
        wanted = [name for name in wanted if any(name in method.problems for method in kept)]
    results: list[JobResult] = []
    for problem in wanted:
        results.append(merged.references[problem])
        for method in kept:
            results += _of_method(merged.groups.get((problem, method.name), []), method)
    experiment = replace(
        whole,
        seeds=_seeds_of(results),
        problems={name: whole.problems[name] for name in wanted},
        methods=tuple(kept),
    )
    return Findings(experiment, tuple(results))


def compare(
    experiments: Sequence[files.PathLike],
    out: files.PathLike | None = None,
    *,
    problems: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Results:
    """Merge finished experiments on the same suite, and measure them against one reference.

    A method that two experiments share is shown once, with the seeds of both. If its settings, code
    or results differ, the later one gets its folder's name added, or "agedist" if it is ours. No
    figure depends on the order of the experiments.

    Args:
        experiments: Their folders. "standard", "hard" and "transfer" stand for our own results.
        out: A folder for the report, which is as that of `benchmark`.
        problems: The names of those to show and to rank on; by default all that `methods` ran on.
        methods: The names of those to show, as the whole comparison has them; by default all that
            ran on any of `problems`.
        overwrite: Whether to replace a report that is there.

    Returns:
        The merged results.

    Raises:
        InputError: If an experiment is unfinished, was scored with another `eval_steps` or
            `eval_seed`, shares no problem with the others, has another problem of the same name, or
            gives a shared method another track; or if a chosen name is unknown.

    Example:
        >>> list(compare(["hard"]).references)
        ['alarm', 'sticky', 'eight', 'sparse', 'outages', 'lossy']
        >>> chosen = compare(["hard"], problems=["alarm", "lossy"], methods=["s3", "td"])
        >>> [(entry["rank"], entry["method"]) for entry in chosen.ranking]
        [(1, 'td'), (2, 's3')]
    """
    if isinstance(experiments, str) or not isinstance(experiments, Sequence) or not experiments:
        raise InputError(
            f'experiments is {show(experiments)}; give a list, such as ["hard", "mine"]'
        )
    if out is not None:
        if has_experiment(Path(out)):
            raise InputError(f"{out} holds an experiment and its own report; choose a new folder")
        files.require_new([Path(out, name) for name in REPORT_FILES], overwrite)
    parts = [_load(source) for source in experiments]
    _require_same_scoring(parts)
    _require_shared_problems(parts)
    merged = as_results(_chosen(_merge(parts), problems, methods))
    if out is not None:
        from agedist_agents.experiments.report.writing import write_report  # loads matplotlib

        write_report(summary_of(merged), Path(out))
    return merged
