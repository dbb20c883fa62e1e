"""Users' own agents and policies: one version of their code, which every worker runs.

A method is given in one of two ways, and `sources.OwnCode` carries both to the workers.

- As `module:callable`, it runs as its files were. `sources` reads them when the experiment starts,
  and `hook` makes a worker import those copies. An installed package is not sent, and a job fails
  if its worker has another version of it.
- As an object, it runs as it is in memory. `callables` has it hashed by `fingerprints`, pickled by
  `pickling`, and asked for its `answers`, which a worker's copy must repeat. A module that is
  found by a computed name, or has no pickle, runs from its file, and the job is refused if that
  gives other values than those in memory.

`imports` loads either in a worker, and `changes` holds each result to the code that is here now.
"""
