"""The meter, which users get from `RecordRegret`.

- `meter` measures a batch of environments. `record_regret` wraps a single environment around it,
  `vector` and `sb3` wrap vector ones, and `environments` checks and reads what they wrap.
- `list_meter` keeps a meter for each problem of a list.
- `regret_cache` gives each step's regret, and `tally` adds it up, unless `seeds` finds that the
  step repeats another.
- `imitation` learns a stand-in for the agent, from which `long_run` finds the warm-up. `batches`
  then gives the means and their standard errors.
- `specs` stores a meter in an environment's spec.
"""
