"""How far a policy is from the optimum: `evaluate`, the meter, `replay` and `explain`.

`transfer` finds the problem that a policy is for, and `probes` and `randomness` try out what kind
of policy it is. `explanation` is made of what `watching` notes during a score, and of `maps`.
`policy_values` gives a policy's true values.

Uses `policies`, `adp` and what lies below them.
"""
