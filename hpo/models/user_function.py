"""Import the function that a study names as ``package.module:function``."""

import importlib
from collections.abc import Callable
from typing import Any

from hpo.errors import InputError


def function_of(model: str) -> Callable[..., Any]:
    module, _, function = model.partition(":")
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, OSError) as error:
        cure = (
            "Install its package, or put the module beside the study or in the working directory."
        )
        if "torchaudio" in str(error) and isinstance(error, OSError):
            cure = "Delete the .so files in that folder: braindecode does not use them."
        elif "braindecode" in str(error) or "torch" in str(error):
            cure = "PyTorch and braindecode come with: pip install '.[torch]'."
        raise InputError(f"Cannot load the model '{model}': {error}. {cure}") from None
