"""Which of a recording's events are the cues or stretches of a study.

1. `columns.with_all_columns` lays out everything that describes the events as one table.
2. `resolve.resolve` settles what the study leaves open, on a training recording, and says what it
   chose. Its `EventSpec` is stored in the decoder.
3. `apply.apply` gives any recording its labelled events by that spec, and chooses nothing.
"""
