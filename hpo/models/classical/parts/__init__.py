"""What the classical models are made of."""
