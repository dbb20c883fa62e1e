"""Costs and bounds from samples.

- `simulation` scores a policy on the environment's own dynamics, which `chains` runs. `dependence`
  tells whether the chains were independent.
- `relaxation` bounds J*. It draws `paths`, on which `following` moves the `senders`.
- `warmup` says how much of each run to discard, and `rare_gaps` makes rare long interspeaking times
  happen. Both serve scores and bounds alike.
- `returns` samples discounted sums of rewards from given buffers.
- `peaks` estimates the peak age where it does not follow from the excess age.

Uses `approximate` and what lies below it.
"""
