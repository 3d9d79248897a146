"""`hpo init`: the guesses about a folder → a study that has been tried as a run would try it."""
