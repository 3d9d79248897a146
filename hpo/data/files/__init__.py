"""Finding files: from the names and patterns in a study to each subject's recordings."""
