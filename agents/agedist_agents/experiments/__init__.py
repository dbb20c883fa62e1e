"""Problems × methods × seeds: reading an experiment, running it, and reporting it.

Start at `runner`. `spec` and `defaults` resolve a file, `plan` lists its jobs, and `resuming` says
which of them a `folder` still lacks. `workers` or `cluster` hand those to `processes`, in which
`serving` does the `jobs`, on the user's `own_code` through `own_imports`. `results`, `charts` and
`report` show the outcome. May use all the rest of the package.
"""
