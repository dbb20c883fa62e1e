"""What the bound and the report both need before they read a user's W."""

import numpy as np

from agedist_baselines.adp.backups import Backup, SampledBackup, exact_backup
from agedist_baselines.adp.built_in import BuiltInValues
from agedist_baselines.adp.count_age import count_age_values
from agedist_baselines.adp.prefixes import shortened
from agedist_baselines.adp.reading import ValueReader
from agedist_baselines.adp.user_functions import Worth
from agedist_env import Problem
from agedist_env.problem import require_same_problem, useful_size
from agedist_env.support.errors import whole_number

_DEFAULT_SAMPLES = 8


def reader_of(problem: Problem, worth: Worth, max_age: int | None) -> ValueReader:
    """A reader of the packets that W reads and an optimal policy could send.

    W gets buffers of `max_age` entries. By default that is a fit's own, or else K.
    """
    if isinstance(worth, BuiltInValues):
        require_same_problem("the value function", worth.problem, problem)
    if max_age is None:
        max_age = getattr(worth, "max_age", None)
    read = shortened(problem, max_age)
    return ValueReader(shortened(read, useful_size(read)), worth, read.buffer_size)


def backup_of(
    reader: ValueReader, samples: int | None, steps: int, generator: np.random.Generator
) -> Backup:
    """An exact backup if one is affordable and `samples` is None, and else a sampled one."""
    if samples is None:
        if exact := exact_backup(reader):
            return exact
        samples = _DEFAULT_SAMPLES
    draws = whole_number("samples", samples, 1)
    control = None
    if reader.problem.buffer_size > 1:  # else observations hide a silence that the table reads
        control = count_age_values(reader.problem).table
    return SampledBackup(reader, control, draws, 4 * max(steps, 256), generator)
