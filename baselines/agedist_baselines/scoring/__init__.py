"""How far a policy is from the optimum: `evaluate`, regret, strategies, and policies by name.

Uses `solving`, `adp` and what lies below them.
"""
