"""What `hpo inspect` shows and `hpo init` guesses, before there is a study."""
