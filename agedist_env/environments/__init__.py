"""The Gymnasium environments, single and vector, and what they share with the SB3 one.

They ask the problem's variant for all that differs between variants, and may use every other part
of this package.
"""
