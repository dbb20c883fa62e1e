"""How far a policy is from the optimum: `evaluate`, the meter, `replay` and `explain`.

Uses `policies`, `adp` and what lies below them.
"""
