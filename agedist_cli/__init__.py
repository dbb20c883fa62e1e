"""The `agedist` command: parsing and printing only.

`main` runs `commands`, which use `flags`, `printing` and the other three packages.
"""
