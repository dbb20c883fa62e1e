"""Reading users' measurements, from files and from arrays. Uses only `support`.

There is one reader for each kind of column: `gaps`, `times`, `outcomes` and `importance`. `forms`
picks one from text such as `times:PATH`, and `sequences` takes arrays in place of files. Each goes
through `text`, `columns` and `checks` in turn, and ends with a `reading` of what it took.
"""
