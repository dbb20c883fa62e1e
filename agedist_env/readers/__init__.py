"""Reading users' measurements, from files and from arrays. Uses only `support`.

Every file is read in the same five steps.

1. `files` gives its lines, whatever the encoding or compression.
2. `tables` splits the lines into cells: at a delimiter (`delimited`), or as a log (`logs`). The
   first lines give a `layouts.TableLayout`, from which the reader chooses a column.
3. `cells` and `timestamps` parse each cell, whole or not at all.
4. `lookalikes`, `other_columns` and `time_checks` check the result against the rest of the file
   and against common sense. They warn or refuse.
5. `reading` says what was read.

There is one reader for each kind of column: `gaps`, `times`, `outcomes` and `importance`. `forms`
picks one from text such as `times:PATH`, and `sequences` takes arrays in place of files.
"""
