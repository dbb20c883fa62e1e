"""`Results`: an experiment's findings and tables as plain dicts, which is how users get them."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from agedist_agents.experiments.analysis.summary import Summary
from agedist_agents.experiments.records import Findings
from agedist_agents.experiments.report.tables import html, terminal
from agedist_agents.experiments.storage import formats, summary
from agedist_agents.experiments.storage.folder import read_findings
from agedist_agents.experiments.storage.formats import Record
from agedist_baselines.support import files


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `benchmark` and `compare` return: an experiment's results, and its tables.

    It prints as its ranking and its optimality gaps, with any jobs that failed. A notebook shows
    the same as a table.

    Attributes:
        experiment: Its configuration, with every default filled in.
        records: A dict for each finished job, with its configuration, score and library versions.
        missing: The jobs without a result; each has an "error" if it has just failed.

    Example:
        >>> from agedist_agents import compare
        >>> row = compare(["standard"]).rows[0]
        >>> row["problem"], row["method"], row["seeds"], row["gap_is"]
        ('A17', 'maskable-ppo', 5, 'estimate')
    """

    experiment: Record
    records: list[Record]
    missing: list[Record] = field(default_factory=list)

    @classmethod
    def load(cls, folder: files.PathLike) -> "Results":
        """Read a finished or unfinished experiment.

        Args:
            folder: One that `benchmark` wrote, with any release.

        Returns:
            The results so far. `missing` lists the jobs that are left.

        Raises:
            InputError: If a file is damaged, of a newer format, or another experiment's.
        """
        return as_results(read_findings(Path(folder)))

    def groups(self) -> dict[tuple[str, str], list[Record]]:
        """The records by (problem, method). An agent has one for each seed."""
        found: dict[tuple[str, str], list[Record]] = {}
        for record in self.records:
            if method := record["job"]["method"]:
                found.setdefault((record["job"]["problem_name"], method["name"]), []).append(record)
        return found

    @property
    def references(self) -> dict[str, Record]:
        """By problem, a record with its "solution" and its "frontier"."""
        return {r["job"]["problem_name"]: r for r in self.records if not r["job"]["method"]}

    @cached_property
    def _summary(self) -> Summary:
        return Summary(formats.parse_findings(self.experiment, self.records, self.missing))

    @cached_property
    def rows(self) -> list[Record]:
        """The table: a dict for each problem and method. docs/report.md lists the columns."""
        return [summary.row_record(row) for row in self._summary.rows]

    @cached_property
    def ranking(self) -> list[Record]:
        """A dict for each method, best first, with its "rank", "track" and "score".

        The score is the mean over problems of `avoidable_gap`. A method that has not finished every
        problem comes last, with None for its rank and score. docs/report.md lists the columns.
        """
        return [summary.standing_record(standing) for standing in self._summary.ranking]

    @cached_property
    def differences(self) -> list[Record]:
        """A dict for each problem and each ordered pair of its methods, with their difference."""
        return [summary.difference_record(pair) for pair in self._summary.differences]

    @property
    def warnings(self) -> list[str]:
        """What the jobs warned of."""
        return self._summary.findings.warnings

    def to_dict(self) -> dict[str, Any]:
        """The experiment, the optima, the tables and what is missing, ready for JSON."""
        return summary.summary_record(self._summary)

    def __repr__(self) -> str:
        return terminal.overview(self._summary)

    def _repr_html_(self) -> str:
        return html.overview(self._summary)


def as_results(findings: Findings) -> Results:
    return Results(*formats.findings_records(findings))


def summary_of(results: Results) -> Summary:
    """Its tables with their types, for the parts that print or draw them."""
    return results._summary
