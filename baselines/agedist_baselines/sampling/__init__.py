"""Simulating a policy, and path relaxation: costs and bounds from samples.

Uses `values` and what lies below it.
"""
