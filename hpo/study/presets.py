"""Published data sets' studies, named by ``data.dataset``."""

from typing import Any


def apply_preset(study: dict[str, Any]) -> dict[str, Any]:
    """The study with its preset's settings wherever it gives none of its own."""
    return study
