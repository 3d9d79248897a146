"""A user's PyTorch network. It is trained by the same `Trainer` as a Keras one, through skorch."""
