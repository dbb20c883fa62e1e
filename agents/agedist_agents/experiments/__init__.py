"""Problems × methods × seeds: reading an experiment, running it, and reporting it.

Users call `benchmark` and `compare`, and get `results`. Start reading at `records`, which has what
passes between the parts. The folders follow the way that an experiment goes:

1. `definition` makes an `Experiment` of a file, a dict, or one of the `suites`.
2. `running` does those of its jobs that a folder lacks.
3. `storage` keeps each `JobResult`, and alone knows JSON and the older formats.
4. `analysis` turns the `Findings` into rows, differences and a ranking.
5. `report` sets those as tables, pictures and a page.

Only `definition` and `running` load torch, and only the pictures load matplotlib.
"""
