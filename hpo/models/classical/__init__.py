"""Pipelines of spatial filters, covariances and linear classifiers."""
