"""The `td` agent: differential TD learning on post-decision states, with no discount.

The agent knows how a buffer works: sending a packet keeps the newer ones. It is told neither the
values, nor η, nor the laws. It fits the reward of an action to what it was paid, and learns W(r),
the worth of keeping the packets r over keeping nothing. That difference is taken on the same
arrivals, so the average reward cancels and needs no estimate. Learning is off-policy: one step's
arrivals update every post-decision state that the agent could have been in. docs/learning.md has
the equations.

`training` runs a `learner`. Those of `packets` and `sporadic` are `table_learner`s, which fill in a
`table`. That of `backlog` is for headerless packets.
"""
