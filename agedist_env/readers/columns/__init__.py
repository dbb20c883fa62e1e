"""From lines to columns, at a delimiter (`delimited`) or among free text (`logs`).

The first lines give a layout (`layouts`), from which a reader chooses a column, with the help of
`column_names`. `tables` reads that column to its end, and `slots` places a column of times.
"""
