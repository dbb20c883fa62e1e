"""How far a policy is from the optimum: `evaluate`, the meter, `replay`, and simple strategies.

Uses `solving`, `adp` and what lies below them.
"""
