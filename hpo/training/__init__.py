"""Fit a network to trials: crops, augmentation, the vote and the saved decoder."""
