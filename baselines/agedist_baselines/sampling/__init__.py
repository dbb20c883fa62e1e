"""Simulating a policy, and path relaxation: costs and bounds from samples.

Uses `approximate` and what lies below it.
"""
