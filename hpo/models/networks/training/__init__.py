"""Fit a network to trials: batches, augmentation, the loop and its optimizers."""
