"""The stages of a run, in order."""

STAGES = ("search", "validate", "report")
