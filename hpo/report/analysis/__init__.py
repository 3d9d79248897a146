"""What a run shows, as numbers and sentences. Nothing here draws."""
