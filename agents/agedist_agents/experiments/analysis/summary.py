"""All of an experiment's tables, each computed when it is first read."""

import itertools
from dataclasses import dataclass
from functools import cached_property

from agedist_agents.experiments.analysis.labels import label_of
from agedist_agents.experiments.analysis.ranking import Standing, ranking
from agedist_agents.experiments.analysis.rows import Difference, Row
from agedist_agents.experiments.records import Experiment, Findings
from agedist_baselines import min_distortion


@dataclass(frozen=True)
class Summary:
    """What a report shows."""

    findings: Findings

    @property
    def experiment(self) -> Experiment:
        return self.findings.experiment

    @cached_property
    def rows(self) -> list[Row]:
        """One for each problem and method that has a result."""
        labels = {method.name: label_of(method) for method in self.experiment.methods}
        floors = {name: min_distortion(one) for name, one in self.experiment.problems.items()}
        return [
            Row.of(results, labels[method], self.findings.optima[problem], floors[problem])
            for (problem, method), results in self.findings.groups.items()
        ]

    def rows_on(self, problem: str) -> list[Row]:
        """That problem's, from the cheapest method."""
        rows = [row for row in self.rows if row.problem == problem]
        return sorted(rows, key=lambda row: row.cost.estimate)

    @cached_property
    def ranking(self) -> list[Standing]:
        return ranking(self.findings, self.rows)

    @cached_property
    def differences(self) -> list[Difference]:
        """One for each problem and each ordered pair of its methods."""
        pairs = itertools.permutations(self.rows, 2)
        return [Difference.of(row, other) for row, other in pairs if row.problem == other.problem]
