"""Import the function that a study names as ``package.module:function``."""

import importlib
from collections.abc import Callable
from typing import Any

from hpo.errors import InputError


def function_of(model: str) -> Callable[..., Any]:
    module, _, function = model.partition(":")
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"Cannot load the model '{model}': {error}. Install its package, or put the module "
            "beside the study or in the working directory."
            + " PyTorch and braindecode come with: pip install '.[torch]'."
            * ("braindecode" in str(error) or "torch" in str(error))
        ) from None
