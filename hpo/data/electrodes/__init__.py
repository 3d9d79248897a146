"""Bad channels: finding them, and rebuilding them from the others."""
