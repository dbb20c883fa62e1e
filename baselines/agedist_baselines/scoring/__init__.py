"""How far a policy is from the optimum: `evaluate`, the meter, `replay` and `explain`.

`transfer` finds the problem that a policy is for, and `probes` and `randomness` try out what kind
of policy it is.

Uses `policies`, `adp` and what lies below them.
"""
