"""Approximate value functions, for problems that are too large to solve exactly.

`solving.brackets` turns any of them into a lower and an upper bound on J*.
"""
