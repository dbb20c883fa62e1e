"""The `Solution`, and the ways to one: exact with a certificate, or bracketed.

Uses `sampling` and what lies below it. The variants say which method suits which problem.
"""
