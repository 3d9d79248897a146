"""The figures, and how they are saved."""
