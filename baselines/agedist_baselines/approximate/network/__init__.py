"""A small neural network for G, the value that each kept packet adds. See docs/methods.md.

- `network` holds the weights. `scan` runs it over a `batch` of sixteen buffers, on the `inputs`
  of each packet. Both are written in `lanes`, a SIMD vector.
- Its expectation is exact over one slot. `backup` takes that in single buffers, and
  `path_residuals` along a sampled path.
- `fit` minimises the `loss`, with derivatives from `jacobian`. `survey` finds which packets
  matter, and `work` says what they cost.
- `network_values` is the result, a value function.
"""
