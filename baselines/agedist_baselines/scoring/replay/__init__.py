"""A policy's run on a recording, and the best run with hindsight. Uses the rest of `scoring`.

A *run* is an array with the slot of the packet that is sent at each speaking time. `runs` finds a
policy's, `hindsight` finds the best one, `trace_arrays` says what a run costs, and `replay` puts
them together.
"""
