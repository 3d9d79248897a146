"""What `hpo inspect` shows and `hpo init` guesses, before there is a study.

`inventory` reads a folder, and `study_guess` gathers a `Guess` for each key of a study from
`tasks`, `classes`, `subjects`, `holdout`, `paradigm` and `trial`. Where a guess is wrong, the user
overrules it with one of the `Choices`; the lists of words in these modules are not for that.
"""
