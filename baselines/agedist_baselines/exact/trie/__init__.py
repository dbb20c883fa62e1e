"""The exact solver, which stores a value function on the buffers whose oldest packet is sent.

Buffers are words, oldest packet first. With f the relative value in sent importance, δ(x·r) is
f(x·r) − f(r), G(u) is the mean of δ(u·V^Z), and F(r) sums G over the suffixes of r.
docs/solver.md derives the sweep.
"""
