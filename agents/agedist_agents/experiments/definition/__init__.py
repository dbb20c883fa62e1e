"""From a file or a dict to an `Experiment`.

`experiment_file` is the way in. It resolves the `methods`, and both check their `entries`.
"""
