"""What would make a score misleading: copied signal, and classes that are missing or given away."""
