"""What is behind `RecordRegret`.

`vector` and `sb3` are its forms for vector environments. Every form feeds a `gauge`, which gets
each step's regret from `lookup` and adds it to a `tally`, unless `seeds` finds that the step
repeats another. `long_run` turns the tally into estimates.
"""
