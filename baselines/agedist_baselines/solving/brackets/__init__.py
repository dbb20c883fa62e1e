"""Bounds on J* from approximate values, for problems past the exact methods.

`bracket` samples both bounds from one value function. `choice` picks that among the `candidates`
by their `pilots`, and `network_training` starts the dearest of them.
"""
