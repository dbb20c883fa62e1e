"""What all value functions share, exact or approximate: their interface, and sums over suffixes.

`discounting` relates them to the discounted sum of an environment's rewards.
"""
