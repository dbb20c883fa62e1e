"""Warning of a reading, or refusing it, if the rest of the file or common sense is against it.

- `other_columns`: a column says that rows were lost, or marks failed attempts; the times only
  number the rows; a clock beside the slots skips or runs backwards; the first row may be a header.
- `time_checks`: the times have too few digits for the slot, or jitter about its edges; one
  interspeaking time dwarfs the others; numbers look like a clock's digits or a spreadsheet's days.
- `order`: the times go backwards.
- `lookalikes`: a column of interspeaking times looks like times, outcomes or another measurement.
"""
