"""A policy's run on a recording, and the best run with hindsight. Uses the rest of `scoring`."""
