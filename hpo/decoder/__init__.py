"""Fitted models voting together, with their preprocessing, and the file that holds them."""
