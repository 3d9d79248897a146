"""Pipelines of spatial filters, covariances and linear classifiers, one model a file.

The built-in named ``x`` is the class ``Model`` of ``x.py`` here, and ``search_spaces/x.yaml`` holds
its defaults. What several of them use is in ``parts``.
"""
