"""The `ValueFunction` and its kinds, each with the iteration that finds it.

Uses `theory` and `support`.
"""
