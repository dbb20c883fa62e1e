"""(count, age) values: an approximation whose table grows like K^1.5, not exponentially.

δ of a word depends only on its oldest packet's level, that packet's age, and a weighted count of
the packets after it (and, for Markov importance, on the freshest level). G is computed exactly
for that δ, which is all that the bounds need.
"""
