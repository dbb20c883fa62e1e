"""What passes between the parts: an experiment, its jobs, and their results."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from agedist_env import Problem
from agedist_env.problem_lists import Posed, problems_in
from agedist_env.support.arrays import Floats

Kind = Literal["agent", "policy"]

Opaque = Mapping[str, object]
"""Plain data that an experiment carries along, and that some other part understands."""


# An experiment


@dataclass(frozen=True)
class Method:
    """An agent or a fixed policy, as an experiment runs it.

    Attributes:
        name: What tables call it.
        source: The name of one of ours, a `module:callable`, or "<name>" for a given object.
        settings: An agent's keyword arguments, with every default filled in.
        problems: The names of those that it runs on.
        track: What the user declared of it. It is only a label, and no result depends on it.
        train_on: The problem or the list that it is trained or tuned on, once for all its
            `problems`. With None it is made anew for each of them.
    """

    name: str
    kind: Kind
    source: str
    settings: Opaque
    problems: tuple[str, ...]
    track: str | None = None
    train_on: Posed | None = None

    def is_unseen(self, problem: Problem) -> bool:
        """Whether the method is made for other problems than this, by whatever name."""
        return self.train_on is not None and problem not in problems_in(self.train_on)


@dataclass(frozen=True)
class Options:
    """The keys of an experiment that hold for each of its jobs. docs/benchmark.md has them."""

    eval_steps: int
    eval_seed: int
    curve_points: int
    curve_start: int | None
    time_budget: float
    memory_budget: float


@dataclass(frozen=True)
class Experiment:
    """An experiment with every default filled in, which depends on no other file."""

    name: str
    seeds: tuple[int, ...]
    options: Options
    problems: Mapping[str, Problem]
    methods: tuple[Method, ...]

    def jobs(self) -> list["Job"]:
        """Every job, by problem. The first of each problem solves it."""
        jobs: list[Job] = []
        for name, problem in self.problems.items():
            jobs.append(SolveJob(_job_id(name), name, problem, self.options))
            for method in self.methods:
                if name in method.problems:
                    for seed in self.seeds if method.kind == "agent" else [None]:
                        job_id = _job_id(name, method.name, seed)
                        jobs.append(ScoreJob(job_id, name, problem, self.options, method, seed))
        return jobs

    def transfers(self) -> list["TransferJob"]:
        """The jobs of the methods that have `train_on`, by the policy that they share."""
        shared: dict[str, list[ScoreJob]] = {}
        for job in self.jobs():
            if isinstance(job, ScoreJob) and job.method.train_on is not None:
                shared.setdefault(_job_id(job.method.name, job.seed), []).append(job)
        return [TransferJob(job_id, tuple(jobs)) for job_id, jobs in shared.items()]


@dataclass(frozen=True)
class Defaults:
    """What fills in all that an experiment's file leaves out.

    A folder stores the defaults that it began with, so that a later release can finish it.

    Attributes:
        keys: Of the file itself.
        own_agent: The settings of a user's agent.
        agents: Those of ours, by name.
        suites: The keys of the built-in suite that the file names.
        suited: By a method's source, the names of the problems that it suited.
        implied: By the name of one of our agents' methods, the defaults that its settings changed.
        unsuited_variants: For a folder from before `suited`, those that a method skipped then.
        labels: For a folder from before problems had names, those of its default problems. A bare
            name then only labelled the default problem.
    """

    keys: Opaque
    own_agent: Opaque
    agents: Mapping[str, Opaque]
    suites: dict[str, Opaque] = field(default_factory=dict)
    suited: dict[str, Sequence[str]] = field(default_factory=dict)
    implied: dict[str, Opaque] = field(default_factory=dict)
    unsuited_variants: Mapping[str, Sequence[str]] = field(default_factory=dict)
    labels: Sequence[str] = ()


# Its jobs


def readable_name(*parts: object) -> str:
    """As much of a user's names as any file system takes."""
    text = " ".join(str(part) for part in parts if part is not None)
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60]


def _job_id(*parts: object) -> str:
    """It names the job's files. The hash keeps apart the names that would read alike."""
    return f"{readable_name(*parts)}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class _OnProblem:
    id: str
    problem_name: str
    problem: Problem
    options: Options


@dataclass(frozen=True)
class SolveJob(_OnProblem):
    """Finds a problem's frontier, and its reference: the solution that all its scores use."""

    @property
    def label(self) -> str:
        return f"the optimum on {self.problem_name}"


@dataclass(frozen=True)
class ScoreJob(_OnProblem):
    """Scores a fixed policy, or trains an agent with one seed and scores that."""

    method: Method
    seed: int | None

    @property
    def label(self) -> str:
        """What messages call it, as in "td on A17, seed 3"."""
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.method.name} on {self.problem_name}{seed}"


Job = SolveJob | ScoreJob


@dataclass(frozen=True)
class TransferJob:
    """Makes one policy, and does the `ScoreJob`s of each problem with it. Only they have results.

    One worker does them all, so a user's trained policy need not have a pickle.
    """

    id: str
    jobs: tuple[ScoreJob, ...]

    @property
    def options(self) -> Options:
        return self.jobs[0].options


Work = Job | TransferJob
"""What a worker is given."""


# Their results


class Interval(NamedTuple):
    """A figure, and the ends of its 95% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Optimum:
    """What is known of J*: its value, or an estimate between two bounds."""

    cost: float
    lower: float
    upper: float
    exact: bool

    @property
    def looseness(self) -> tuple[bool, float, float]:
        """A sort key that puts exact values first, and then the narrowest bracket."""
        return not self.exact, self.upper - self.lower, self.cost


@dataclass(frozen=True)
class SolutionFigures(Optimum):
    """The attributes of a `Solution` that tables and pictures show."""

    distortion: float
    excess_age: float
    confidence: float | None
    reason: str | None = None


@dataclass(frozen=True)
class ScoreFigures:
    """The attributes of a `Score` that tables show. Formats before 5 have no peak age."""

    cost: float
    cost_margin: float
    distortion: float
    excess_age: float
    age_stderr: float
    method: str
    optimal_cost: float
    optimal_lower: float
    optimal_upper: float
    optimal_exact: bool
    peak_age: float | None = None
    peak_age_stderr: float | None = None

    @property
    def optimum(self) -> Optimum:
        """The J* that it was measured against."""
        return Optimum(
            self.optimal_cost, self.optimal_lower, self.optimal_upper, self.optimal_exact
        )


@dataclass(frozen=True)
class Sampling:
    """A sampled score's error in each batch of arrivals, and the `Estimate`'s resolution."""

    errors: tuple[float, ...]
    resolution: float


@dataclass(frozen=True)
class CurvePoint:
    """A short evaluation during training. Format 1 has None for an infinite optimality gap."""

    steps: int
    gap: float | None


@dataclass(frozen=True)
class Training:
    """How an agent's run went. Only our own agents have a horizon."""

    steps: int
    seconds: float
    curve: tuple[CurvePoint, ...]
    horizon: int | None = None


@dataclass(frozen=True)
class Explained:
    """An `Explanation`: the simple rule nearest to a policy, and `chances` for `ChanceMaps`."""

    nearest: str
    agreement: float
    nearest_gap: Interval
    gap_is_exact: bool
    chances: Opaque


@dataclass(frozen=True, kw_only=True)
class _Finished:
    """What every job leaves.

    Attributes:
        versions: Of the libraries that made it.
        stored: The whole record, which users see in `Results.records`.
    """

    warnings: tuple[str, ...]
    versions: Opaque
    stored: Opaque = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class SolveResult(_Finished):
    """What a `SolveJob` found.

    Attributes:
        frontier: A `Frontier.to_dict`, or None if none was found.
        reference_sha256: The digest of the solution's file. Format 1 stored no such file.
    """

    job: SolveJob
    solution: SolutionFigures
    frontier: Opaque | None
    reference_sha256: str | None = None


@dataclass(frozen=True, kw_only=True)
class ScoreResult(_Finished):
    """What a `ScoreJob` found.

    Attributes:
        sampling: None for an exact score, and before format 3.
        parameter: What a strategy was given, or found best.
        training: None for a fixed policy, as are the next two.
        departures: As in an `Explanation`. An agent may have tens of thousands.
        code: For a user's method, the hashes of the code that ran.
    """

    job: ScoreJob
    score: ScoreFigures
    sampling: Sampling | None = None
    parameter: int | float | str | None = None
    training: Training | None = None
    departures: Floats | None = field(default=None, compare=False)
    explained: Explained | None = None
    code: Opaque | None = None


JobResult = SolveResult | ScoreResult


@dataclass(frozen=True)
class Missing:
    """A job without a result, and its traceback if it has just failed."""

    job: Job
    error: str | None = None

    @property
    def cause(self) -> str:
        """The last line of the error, or nothing."""
        return (self.error or "").strip().rpartition("\n")[2]


@dataclass(frozen=True)
class Findings:
    """An experiment, and how far it has come."""

    experiment: Experiment
    results: tuple[JobResult, ...]
    missing: tuple[Missing, ...] = ()

    @cached_property
    def references(self) -> dict[str, SolveResult]:
        """By problem, for those that are solved."""
        return {r.job.problem_name: r for r in self.results if isinstance(r, SolveResult)}

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[ScoreResult]]:
        """The scores by (problem, method). An agent has one for each seed."""
        groups: dict[tuple[str, str], list[ScoreResult]] = {}
        for result in self.results:
            if isinstance(result, ScoreResult):
                key = result.job.problem_name, result.job.method.name
                groups.setdefault(key, []).append(result)
        return groups

    @cached_property
    def optima(self) -> dict[str, Optimum]:
        """For each problem, the one J* or bracket on it that all its rows are measured against.

        That is its reference. Until it has one, it is the tightest that any of its scores holds.
        """
        known: dict[str, list[Optimum]] = {}
        for (problem, _), results in self.groups.items():
            known.setdefault(problem, []).extend(result.score.optimum for result in results)
        tightest = {name: min(each, key=lambda o: o.looseness) for name, each in known.items()}
        return tightest | {name: result.solution for name, result in self.references.items()}

    @property
    def warnings(self) -> list[str]:
        """What the jobs warned of."""
        return [f"{r.job.label}: {note}" for r in self.results for note in r.warnings]
