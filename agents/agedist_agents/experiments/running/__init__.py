"""Doing an experiment's jobs: one job, the processes that run them, and the user's own code."""
