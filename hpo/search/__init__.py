"""Samplers, the trainable, and racing over folds."""
