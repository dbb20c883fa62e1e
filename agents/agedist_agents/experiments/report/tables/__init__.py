"""An experiment's tables as people read them.

`contents` says what each table holds, as `cells`. The other modules write a table in one format
each, so all formats show the same figures.
"""
