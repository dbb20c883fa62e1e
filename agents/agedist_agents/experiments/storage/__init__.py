"""The only place that knows JSON, and the formats of earlier releases.

`formats` turns the `records` into stored data and back, with the help of `older_formats`. `folder`
and `shipped` read and write the files. `summary` gives the tables the form that users see.
"""
