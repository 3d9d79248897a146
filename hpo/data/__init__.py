"""Files → `Trials`. `dataset.load_dataset` is the way in for a study, and `decoding` for a decoder.

The data passes through the packages in this order:

- `files`: a study's names and patterns → each subject's recordings.
- `readers`: one file, with those beside it → a `Recording`. All text goes through `table`.
- `recording`: that record, and which of its channels are EEG and which of its events are cues.
- `preprocessing`: a recording → filtered, cut trials.
- `checks`: what would make a score misleading.
- `loading`: runs the above for each subject, and caches the result.

`inspection` uses them all, for `hpo inspect` and `hpo init`.
"""
