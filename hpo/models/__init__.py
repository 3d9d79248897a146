"""Everything that a search can fit: Keras networks and classical pipelines."""
