"""Files → `Trials`. A study comes in by `dataset.load_dataset`, and a decoder by `trials.decoding`.

The data passes through the packages in this order:

- `files`: a study's names and patterns → each subject's recordings.
- `formats`: one file, with those beside it → a `Recording` with all its events. A reader knows
  nothing of the classes. All text goes through `table`.
- `events`: resolves once, on a training recording, what the study leaves open, and applies that
  `EventSpec` to every recording. `opening` leads from a source to this step.
- `preprocessing`: a recording and its cues → filtered, cut signals.
- `trials`: those signals with their labels and their origin.
- `checks`: what would make a score misleading.
- `loading`: runs the above for each subject, and caches the result.

`recording`, `notes` and `errors` hold what the steps hand on and tell the user. `inspection` uses
them all to guess a study, for `hpo inspect` and `hpo init`.
"""
