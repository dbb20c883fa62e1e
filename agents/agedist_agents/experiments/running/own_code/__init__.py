"""Users' own agents and policies: one copy of their code, which every worker runs.

`sources` reads the code when an experiment starts. `imports` writes it to real files on a worker,
and `hook` makes Python import those files. A method that is given as an object is pickled by
`callables`, and `fingerprints` tells whether it has changed. They use `plan`.
"""
