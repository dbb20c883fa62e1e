"""From a file or a dict to an `Experiment`.

`experiment_file` is the way in. It resolves the `methods`, checks each of its `entries`, and takes
what is left out from the `defaults`.
"""
