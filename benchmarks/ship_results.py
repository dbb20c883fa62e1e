"""Store the results that the manual shows: `ship_results.py EXPERIMENT FOLDER...`.

EXPERIMENT is a built-in suite, or an experiment's file, whose results go beside it. A job takes its
result from the last folder that has it, and otherwise keeps the one that is stored. So only the
rows whose method or scoring has changed need to be run again.
"""

import sys
from dataclasses import replace
from pathlib import Path

from agedist_agents.experiments.analysis.labels import is_same_method
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.records import Findings, ScoreJob
from agedist_agents.experiments.storage.folder import read_findings
from agedist_agents.experiments.storage.shipped import packed, read_packed
from agedist_baselines.support.files import write_atomic


def on_schedule_of(done, job):
    """`job` with the curve of `done`, which changes neither the training nor the final score."""
    schedule = {"curve_points": done.options.curve_points, "curve_start": done.options.curve_start}
    return replace(job, options=replace(job.options, **schedule))


def is_result_of(job, done):
    if job.id != done.id:
        return False
    if isinstance(job, ScoreJob):
        if not is_same_method(done.method, job.method):
            return False
        job = replace(job, method=done.method)
    return on_schedule_of(done, job) == done


def with_results(experiment, results):
    """The experiment, with the last of `results` that fits each of its jobs."""
    chosen = []
    for job in experiment.jobs():
        fitting = [result for result in results if is_result_of(job, result.job)]
        if not fitting:
            sys.exit(f"no folder has {job.label} with today's settings; run it, and add that")
        chosen.append(replace(fitting[-1], job=on_schedule_of(fitting[-1].job, job)))
    return Findings(experiment, tuple(chosen))


if __name__ == "__main__":
    given = ExperimentFile.read(sys.argv[1])
    target = Path(given.path).with_suffix(".json.xz")
    known = read_packed(target).results if target.exists() else ()
    for folder in sys.argv[2:]:
        known += read_findings(Path(folder)).results
    write_atomic(target, packed(with_results(given.resolve().experiment, known)), overwrite=True)
