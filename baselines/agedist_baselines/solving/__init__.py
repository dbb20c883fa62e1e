"""`solve` and `frontier`: choosing a method for a problem, and the `Solution` that they return.

`certified` makes a solution from an exact method. `bracket` makes one from approximate values,
which `choice` picks among the `candidates` by their `pilots`. `variants` says which methods suit
which problem.
"""
