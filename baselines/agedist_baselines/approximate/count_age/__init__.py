"""(count, age) values: an approximation whose table grows like K^1.5, not exponentially.

δ of a word depends on its oldest packet's level and age, on a weighted count of the packets after
it, and linearly on a few features of those. G is computed exactly for that δ, which is all that the
bounds need.

`grid` lays a table out. `look_ahead` and `regression` are the two halves of a sweep, which `fit`
repeats. `climbing` finds a first table, from which `statistics` and `refinement` make richer ones.
"""
