"""Doing the jobs that a folder lacks.

`runner` is the way in. It asks `resuming` what is left, and has `workers` do those `jobs`, which
also explain each agent. `given_objects` and `own_code` deal with the user's methods.
"""
