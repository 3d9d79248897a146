"""Which of a recording's events are the cues or stretches of a study."""
