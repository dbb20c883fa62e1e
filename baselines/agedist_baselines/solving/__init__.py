"""`solve`, and the ends of the tradeoff, for a problem of any variant.

Uses `variants` and what lies below it.
"""
