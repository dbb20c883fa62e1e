"""(count, age) values: an approximation whose table grows like K^1.5, and not exponentially.

The notation is the trie's (see `exact.trie`): a word x·r is its oldest packet x and the *tail* r of
newer slots, δ is what x adds to the value f, and G, called `ahead`, is the mean of δ one
interspeaking time later.

Here δ of a word depends only on the level and the age of x, on a weighted *count* of the packets in
r, and linearly on a few *features* of r. One age and one count make a *cell*. G is computed exactly
for that δ, which is all that the bounds need.

`grid` lays out the cells. `look_ahead` and `regression` are the two halves of a sweep, which `fit`
repeats. `coarse_to_fine` finds a first table, from which `statistics` and `refinement` make richer
ones. `table` and `count_age_values` hold the result, and `work` says what it all costs.
"""
