"""Tune a ConvNet for each subject's EEG, and score it on a session it never saw.

The names in ``__all__`` are the whole public interface. Every submodule is internal.
"""

from hpo.errors import InputError

__version__ = "1.0.0"
__all__ = ["InputError", "__version__"]
