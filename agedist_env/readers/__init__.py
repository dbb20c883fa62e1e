"""Users' files: their encodings, their layouts, and the numbers in them. Uses `support`.

`gaps`, `times`, `outcomes` and `importance` each read one kind of column through `tables`.
"""
