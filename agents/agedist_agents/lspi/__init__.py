"""The `lspi` agent: average-reward least-squares policy iteration, from observations and rewards.

Its action value is Q(b, a) = R(b, a) + W(b, a). R is fitted to the rewards, and W is the value of
what action a keeps. In each round the agent plays, adds its steps to the least-squares TD equations
of the greedy policy, and moves W toward their solution. docs/lspi.md has the equations, and all
that the agent assumes.

`training` runs the rounds, with the `equations` for W and the fit of R in `rewards`. `values` says
what it needs of a form of Q. The form for buffers of packets is in `packets`, with its kernels in
`scan`, and that for headerless bits is in `backlog`.
"""
